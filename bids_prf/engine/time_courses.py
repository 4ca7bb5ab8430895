"""The neural responses of the spatiotemporal models, in a timeline's bins. `timeline.py` says what those hold.

Each function returns (pRFs, rows, bins): the response and then, if it is asked for, its derivative by each parameter.
"""

import math

import numpy as np

from bids_prf.core.arrays import Array, batches
from bids_prf.core.compiled import inner_kernel, lean_kernel
from bids_prf.engine.channels import LOG_EXPONENTS, LOG_TAUS, Level, level_of
from bids_prf.engine.timeline import BIN, TAPS, Timeline, stencil

# Of the best frame's response. A fainter frame is left out, and so is a cell's second episode below the other share.
_FAINT, _OUTWEIGHED = 3e-4, 4e-3
_SPARE = np.float32(0.05)  # of a gain: the sustained channel counts a little even where it is off
_CUSP = 0.05  # of a course: near a zero of the sum, the derivative of its power is smoothed over this
_LANES = 8  # normalised pRFs that fill one vector register: several, or one and itself with each parameter nudged
_NODES_AT_ONCE = 128
NUDGE = 4e-3  # in the solver's terms
_LONGEST_STEP, _GROWTH = 250, 0.18  # milliseconds; of the time since the stimulus changed


@inner_kernel
def _log2(value: np.float32) -> np.float32:
    """Take a positive float apart as m × 2 ** power. Unlike the library's logarithm, this is vectorised."""
    bits = np.float32(value).view(np.int32)
    power = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))  # so that m lies around 1
    m = np.int32(bits - np.int32(power << np.int32(23))).view(np.float32)
    u = (m - np.float32(1)) / (m + np.float32(1))  # log(m) is 2 artanh(u)
    v = u * u
    series = np.float32(1) + v * (np.float32(1 / 3) + v * (np.float32(1 / 5) + v * np.float32(1 / 7)))
    return np.float32(power) + np.float32(2 / math.log(2)) * u * series


@inner_kernel
def _exp2(value: np.float32) -> np.float32:
    """Compute 2 ** value from -60 up, likewise."""
    value = max(value, np.float32(-60))
    whole = np.floor(value + np.float32(0.5))
    u = (value - whole) * np.float32(math.log(2))
    series = np.float32(1 / 6) + u * (np.float32(1 / 24) + u * (np.float32(1 / 120) + u * np.float32(1 / 720)))
    scale = np.int32(np.int32(np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return scale * (np.float32(1) + u * (np.float32(1) + u * (np.float32(0.5) + u * series)))


@lean_kernel
def _to_bins(moments: Array, weights: Array, out: Array) -> None:
    """Turn moments, (rows, 3, bins + TAPS - 1), into values, (rows, bins), and clear them."""
    for row in range(len(out)):
        target = out[row]
        for b in range(len(target)):
            target[b] = 0
        for power in range(3):
            source = moments[row, power]
            w0, w1, w2, w3, w4 = weights[power]
            for b in range(len(target)):
                nearer = w1 * source[b + 3] + w2 * source[b + 2] + w3 * source[b + 1]
                target[b] += w0 * source[b + 4] + nearer + w4 * source[b]
            for b in range(len(source)):
                source[b] = 0
        for b in range(len(target)):
            target[b] = target[b] if abs(target[b]) > 1e-15 else 0  # products of these would be denormal, and slow


def of_samples(responses: Array, n_bins: int) -> Array:
    """Turn responses that are sampled evenly, (n, bins × samples in each), into the bins' values."""
    parts = np.asarray(responses, np.float32).reshape(len(responses), n_bins, -1)
    across = (np.arange(parts.shape[2]) + 0.5) / parts.shape[2] - 0.5
    moments = parts @ (across[:, None] ** np.arange(3) / parts.shape[2]).astype(np.float32)
    padded = np.ascontiguousarray(np.pad(moments.transpose(0, 2, 1), ((0, 0), (0, 0), (TAPS // 2, TAPS // 2))))
    out = np.empty((len(responses), n_bins), np.float32)
    _to_bins(padded, stencil(), out)
    return out


@inner_kernel
def _weighted(values: Array, weights: Array, first: int, count: int) -> tuple[np.float32, np.float32, np.float32]:
    w0, w1, w2 = weights[0, first:], weights[1, first:], weights[2, first:]
    m0 = m1 = m2 = np.float32(0)
    for i in range(count):
        m0 += values[i] * w0[i]
        m1 += values[i] * w1[i]
        m2 += values[i] * w2[i]
    return m0, m1, m2


@inner_kernel
def _add(moments: Array, row: int, at: int, factor: np.float32, values: tuple[np.float32, ...]) -> None:
    moments[row, 0, at] += factor * values[0]
    moments[row, 1, at] += factor * values[1]
    moments[row, 2, at] += factor * values[2]


@inner_kernel
def _mixed(first: Array, second: Array, a: np.float32, b: np.float32, c: np.float32, d: np.float32) -> tuple:
    """Weight the moments of both channels, in two rows of a table."""
    return (
        a * first[0] + b * first[3] + c * second[0] + d * second[3],
        a * first[1] + b * first[4] + c * second[1] + d * second[4],
        a * first[2] + b * first[5] + c * second[2] + d * second[5],
    )


@inner_kernel
def _add_summed(
    level: Level, cell: int, top: int, frames: Array, own: Array, rows: int, scratch: Array, moments: Array
) -> None:
    """Add a cell in which several episodes count. Their overlaps are taken relative to that of the `top` term."""
    exponent, share, by_tau = own[0], own[5], own[6]
    first, terms = level.first_terms[cell], level.first_terms[cell + 1] - level.first_terms[cell]
    node, count = level.first_nodes[cell], level.first_nodes[cell + 1] - level.first_nodes[cell]
    best, at, tiny = level.frames[top], level.bins[cell] + TAPS // 2, np.float32(1e-25)
    sums, powers, logs, slopes, parts, ratios = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for term in range(terms):
        lower = (frames[level.frames[first + term], 1] - frames[best, 1]) / exponent
        ratios[term] = _exp2(lower) if lower > -50 else 0
    for channel in range(2):
        courses = level.courses[channel, level.first_courses[cell] :]
        for i in range(count):
            sums[i] = 0
        for term in range(terms):
            ratio, course = ratios[term], courses[term * count :]
            for i in range(count):
                sums[i] += ratio * course[i]
        course = courses[(top - first) * count :]
        for i in range(count):
            size, smoothing = abs(sums[i]), np.float32(_CUSP) * abs(course[i])
            logarithm = exponent * _log2(size + tiny)
            power = _exp2(logarithm) if size > tiny else np.float32(0)
            powers[i], logs[i] = power, power * logarithm
            slopes[i] = power / (size + smoothing + tiny) if sums[i] > 0 else -power / (size + smoothing + tiny)
        total, height = _weighted(powers, level.weights, node, count), frames[best, 0]
        factor = height * share * own[1 + channel]
        _add(moments, 0, at, factor, total)
        if rows == 1:
            continue
        for row in range(1, 5):
            _add(moments, row, at, factor * frames[best, 1 + row], total)
        _add(moments, 4, at, factor * np.float32(math.log(2)), _weighted(logs, level.weights, node, count))
        _add(moments, 5, at, height * by_tau * own[1 + channel], total)
        _add(moments, 6, at, height * share * own[3 + channel], total)
        for term in range(terms):
            if first + term != top and ratios[term] > 0:
                frame, ratio, course = level.frames[first + term], ratios[term], courses[term * count :]
                for i in range(count):
                    parts[i] = slopes[i] * (ratio * course[i])
                part = _weighted(parts, level.weights, node, count)
                for row in range(1, 5):
                    _add(moments, row, at, factor * (frames[frame, 1 + row] - frames[best, 1 + row]), part)
                _add(moments, 4, at, factor * np.float32(math.log(2)) * (frames[best, 1] - frames[frame, 1]), part)


@inner_kernel
def _add_level(level: Level, frames: Array, own: Array, rows: int, scratch: Array, moments: Array) -> None:
    """Add one level's share of one pRF's response.

    `frames` has each one's overlapⁿ, the log₂ of that, and the derivatives of its natural logarithm. `own` has n, the
    channels' gains and their derivatives, the level's share and its derivative, and n's place in the table.
    """
    sustained, transient, share, by_tau = own[1], own[2], own[5], own[6]
    below = min(int(own[7]), level.alone.shape[1] - 2)
    upper = own[7] - np.float32(below)
    lower, per_step, faint = np.float32(1) - upper, own[8], own[9]
    for cell in range(len(level.bins)):
        top, strongest, heaviest, most, second = 0, 0, np.float32(0), np.float32(0), np.float32(0)
        for term in range(level.first_terms[cell], level.first_terms[cell + 1]):
            height, row = frames[level.frames[term], 0], level.alone_rows[term]
            if height > heaviest:
                top, heaviest = term, height
            if height > faint and row >= 0:
                height *= level.alone[row, below, 0] * (sustained + _SPARE) + level.alone[row, below, 3] * transient
                second = max(second, min(most, height))
                if height > most:
                    strongest, most = term, height
        if heaviest <= faint:
            continue
        at_best = most * faint / (np.float32(_FAINT) * frames[level.frames[strongest], 0] + np.float32(1e-30))
        if level.alone_rows[top] < 0 or second > np.float32(_OUTWEIGHED) * at_best:
            _add_summed(level, cell, top, frames, own, rows, scratch, moments)
        elif most > 0:
            frame, at, table = (
                level.frames[strongest],
                level.bins[cell] + TAPS // 2,
                level.alone[level.alone_rows[strongest]],
            )
            one, other, height = table[below], table[below + 1], frames[frame, 0]
            total = _mixed(one, other, lower * sustained, lower * transient, upper * sustained, upper * transient)
            _add(moments, 0, at, height * share, total)
            if rows > 1:
                for row in range(1, 5):
                    _add(moments, row, at, height * share * frames[frame, 1 + row], total)
                by_exponent = _mixed(one, other, -sustained, -transient, sustained, transient)
                by_mix = _mixed(one, other, lower * own[3], lower * own[4], upper * own[3], upper * own[4])
                _add(moments, 4, at, height * share * per_step, by_exponent)
                _add(moments, 5, at, height * by_tau, total)
                _add(moments, 6, at, height * share, by_mix)


@lean_kernel
def _channels(
    levels: tuple[Level, Level], members: Array, frames: Array, own: Array, scratch: tuple, out: Array
) -> None:
    nodes, moments, weights = scratch
    for member in members:
        for side in range(2):
            _add_level(levels[side], frames[member], own[member, side], out.shape[1], nodes, moments)
        _to_bins(moments, weights, out[member])


def two_channels(timeline: Timeline, powered: Array, exponent: Array, log_tau: Array, gains: Array) -> Array:
    """Compute a (g * hS)ⁿ + b |g * hT|ⁿ, between the two nearest levels of tau.

    `powered`, (pRFs, 1 or 5, frames), is each overlapⁿ, with its derivatives by x, y, log size and log n. `gains` has a
    and b, and their derivatives by the last parameter. The one before that is log tau.
    """
    count, spacing = len(powered), LOG_TAUS[1] - LOG_TAUS[0]
    heights, frames = np.maximum(powered[:, 0], np.float32(1e-20)), np.zeros((count, powered.shape[2], 6), np.float32)
    frames[..., 0], frames[..., 1] = powered[:, 0], np.log2(heights)
    frames[..., 2 : 1 + powered.shape[1]] = (powered[:, 1:] / heights[:, None]).transpose(0, 2, 1)
    place = (log_tau - LOG_TAUS[0]) / spacing
    below, step = place.astype(int).clip(0, len(LOG_TAUS) - 2), LOG_EXPONENTS[1] - LOG_EXPONENTS[0]
    own = np.empty((count, 2, 10), np.float32)
    own[..., 0], own[..., 1:5] = exponent[:, None], gains[:, None]
    own[..., 5], own[..., 6] = np.column_stack([1 + below - place, place - below]), np.array([-1, 1]) / spacing
    own[..., 7], own[..., 8] = ((np.log(exponent) - LOG_EXPONENTS[0]) / step).clip(0)[:, None], 1 / step
    own[..., 9] = _FAINT * heights.max(axis=1, keepdims=True)
    out = np.empty((count, 1 if powered.shape[1] == 1 else 7, timeline.n_bins), np.float32)
    moments = np.zeros((7, 3, timeline.n_bins + TAPS - 1), np.float32)
    nodes = np.empty((6, len(timeline.frames) + 2048), np.float32)  # more than a cell has, of nodes or of terms
    for number in np.unique(below).tolist():
        levels = level_of(timeline, number), level_of(timeline, number + 1)
        _channels(levels, np.flatnonzero(below == number), frames, own, (nodes, moments, stencil()), out)
    return out


@inner_kernel
def _tabulate_steps(shape: Array, steps: Array) -> None:
    """Tabulate how the filters' three states decay into each other over each number of milliseconds."""
    for v in range(_LANES):
        r, q = math.exp(-1 / np.float64(shape[0, v])), math.exp(-1 / np.float64(shape[1, v]))
        kept, first_to_second, first_to_pool, second_to_pool, pooled = 1.0, 0.0, 0.0, 0.0, 1.0
        for step in range(1, _LONGEST_STEP + 1):
            kept, pooled = kept * r, pooled * q
            first_to_second = r * first_to_second + (1 - r) * kept
            first_to_pool = q * first_to_pool + (1 - q) * first_to_second
            second_to_pool = q * second_to_pool + (1 - q) * kept
            for k, value in enumerate((kept, first_to_second, first_to_pool, second_to_pool, pooled)):
                steps[step, k * _LANES + v] = value


@lean_kernel
def _advance(state: Array, drive: Array, step: Array) -> None:
    for v in range(len(drive)):
        g = drive[v]
        first, second, pool = state[v] - g, state[_LANES + v] - g, state[2 * _LANES + v] - g
        state[v] = g + step[v] * first
        state[_LANES + v] = g + step[v] * second + step[_LANES + v] * first
        fed = step[2 * _LANES + v] * first + step[3 * _LANES + v] * second
        state[2 * _LANES + v] = g + fed + step[4 * _LANES + v] * pool


@lean_kernel
def _add_moments(responses: Array, weight: np.float32, across: np.float32, sums: Array) -> None:
    for v in range(len(sums) // 3):
        response = weight * responses[v]
        sums[v] += response
        sums[_LANES + v] += response * across
        sums[2 * _LANES + v] += response * across * across


@inner_kernel
def _add_nodes(count: int, nodes: tuple, exponents: Array, scales: Array, sums: Array) -> None:
    """Add the response at some nodes to the moments. Its powers are quicker in a loop of their own."""
    linear, pool, times, widths = nodes
    tiny = np.float32(1e-12)
    for i in range(count * _LANES):
        raised = _exp2(exponents[i] * _log2(max(linear[i] * scales[i], tiny)))
        linear[i] = raised / (np.float32(1) + _exp2(exponents[i] * _log2(max(pool[i] * scales[i], tiny))))
    for node in range(count):
        place = times[node] * (1e-3 / BIN)
        weight, across = np.float32(widths[node] * (0.5e-3 / BIN)), np.float32(place - int(place) - 0.5)
        _add_moments(linear[node * _LANES :], weight, across, sums[int(place) + TAPS // 2])


@lean_kernel
def _normalise(edges: Array, frames: Array, drives: Array, shape: Array, pace: tuple, scratch: tuple) -> None:
    """Step through the timeline, exactly from node to node, and sum the response's moments by the trapezoid rule."""
    steps, state, nodes, exponents, scales, sums = scratch
    linear, pool, times, widths = nodes
    _tabulate_steps(shape, steps)
    shortest, growth, quiet = pace
    last = count = 0
    for stretch in range(len(frames)):
        drive, start, end = drives[frames[stretch]], edges[stretch], edges[stretch + 1]
        now = start
        while now < end:
            stirring = 0
            for v in range(len(quiet)):
                stirring += max(drive[v], state[v], state[_LANES + v]) >= quiet[v]
            if not stirring:
                step, last = min(end - now, _LONGEST_STEP), 0
            else:
                step = min(int(shortest + growth * (now - start)), _LONGEST_STEP)
                step = end - now if end - now <= step else min(step, (end - now + 1) // 2)
                for v in range(_LANES):
                    linear[count * _LANES + v], pool[count * _LANES + v] = state[_LANES + v], state[2 * _LANES + v]
                times[count], widths[count] = now, last + step
                last, count = step, count + 1
                if count == _NODES_AT_ONCE:
                    _add_nodes(count, nodes, exponents, scales, sums)
                    count = 0
            _advance(state, drive, steps[step])
            now += step
    _add_nodes(count, nodes, exponents, scales, sums)


def _in_lanes(timeline: Timeline, overlaps: Array, shapes: Array, leading: int) -> Array:
    """Compute the responses of _LANES pRFs, in the steps that suit the first `leading` of them."""
    drives = np.full((overlaps.shape[1] + 1, _LANES), 1e-12, np.float32)  # the last is the blank
    drives[:-1] += overlaps.T
    (tau1, tau2, exponent, sigma), strongest = np.exp(shapes[:leading]).T, overlaps[:leading].max(axis=1) + 1e-9
    rise = np.minimum(tau1, np.cbrt(6 * tau1**2 * tau2 * sigma / strongest))  # until the pool begins to divide
    quiet = (np.minimum(sigma, strongest) * 5e-4 ** (1 / exponent)).astype(np.float32)
    pace = max((rise / (exponent + 1)).min(), 1.0), _GROWTH * min(1.0, 3 / exponent.max()), quiet
    shape = np.exp(shapes * [1, 1, 1, -1]).T.astype(np.float32, order="C")
    nodes = *np.empty((2, _NODES_AT_ONCE * _LANES), np.float32), *np.empty((2, _NODES_AT_ONCE), np.intp)
    steps, state = np.empty((_LONGEST_STEP + 1, 5 * _LANES), np.float32), np.zeros(3 * _LANES, np.float32)
    sums, out = (
        np.zeros((timeline.n_bins + TAPS, 3 * _LANES), np.float32),
        np.empty((_LANES, timeline.n_bins), np.float32),
    )
    scratch = steps, state, nodes, *np.tile(shape[2:], _NODES_AT_ONCE), sums
    _normalise(timeline.milliseconds, timeline.frames, drives, shape, pace, scratch)
    _to_bins(np.ascontiguousarray(sums.reshape(-1, 3, _LANES).T), stencil(), out)
    return out


def normalised(timeline: Timeline, overlaps: Array, shapes: Array) -> Array:
    """Compute Lⁿ / (σⁿ + (L * h2)ⁿ), with L = g * h1, as in steps of 1 ms. Derivatives are differences.

    `overlaps`, (pRFs, 1 or 4, frames), may have derivatives by x, y and log size. `shapes` is (pRFs, 4): the logarithms
    of tau1 and tau2 in milliseconds, of n and of σ.
    """
    out = np.empty((len(shapes), 1 if overlaps.shape[1] == 1 else _LANES, timeline.n_bins), np.float32)
    if overlaps.shape[1] == 1:
        for some in batches(len(shapes), _LANES):
            rows = np.arange(some.start, some.stop)
            filled = np.resize(rows, _LANES)
            out[some, 0] = _in_lanes(timeline, overlaps[filled, 0], shapes[filled], _LANES)[: len(rows)]
        return out
    nudges = NUDGE * np.eye(_LANES, _LANES - 1, -1)
    for number, (own, shape) in enumerate(zip(overlaps, shapes, strict=True)):
        out[number] = _in_lanes(timeline, own[0] + nudges[:, :3] @ own[1:], shape + nudges[:, 3:], 1)
        out[number, 1:] = (out[number, 1:] - out[number, 0]) / NUDGE
    return out
