"""The default fit under head motion, an untuned response, unlike sessions and real resting noise."""

import tempfile
from pathlib import Path

import numpy as np

import bids_prf
from tests.support import artefacts, literal, realistic
from tests.support.datasets import Dataset
from tests.support.hrfs import glover
from tests.support.paths import SHARED
from tests.support.studies import run_level

SEED = 2000  # nothing was set on it
OPTIONS = {"hrf": "fit", "nprocs": 1}


def _prfs(size, seed):
    truth = literal.scattered(500, seed, sizes=(0.9 * size, 1.1 * size))
    return truth, realistic.signals(truth)


def _span(values):
    return f"{min(values):.2f} to {max(values):.2f}"


def _stored(folder, flags=""):
    out = run_level(Path(folder), "participant", f"{flags} --set prf.doctor=false")
    return [bids_prf.load_fit(path) for path in sorted(out.glob("sub-01/**/*_fit.json"))]


def _size(fit):
    return fit.size_line()["pooled_size"]


def untuned_rows(seeds):
    for size, share in ((1, 0.25), (1, 0), (3, 0.25), (3, 0)):
        sizes, errors = [], []
        for seed in seeds:
            truth, signals = _prfs(size, seed)
            runs = realistic.runs_of(signals + share * artefacts.untuned(), 0.4, seed)
            fits = [realistic.fit(runs, **OPTIONS, choose_nuisance=chosen) for chosen in (True, False)]
            sizes.append([_size(fit) / size for fit in fits])
            errors.append([realistic.errors(fit, truth, slice(None))[1] for fit in fits])
        (ours, without), error = np.transpose(sizes), np.mean(errors, axis=0)
        found = (
            f"{_span(ours)} (never projected out: {_span(without)}); a location errs by {error[0]:.0%} ({error[1]:.0%})"
        )
        yield f"Pooled size over the truth of {size}°, untuned share {share}", found, "0.9 to 1.1"


def motion_rows(seeds):
    for effect in (1, 0):
        sizes, errors = [], []
        for seed in seeds:
            truth, signals = _prfs(1, seed)
            weights = effect * np.random.default_rng(seed).normal(0.3, 0.3, (len(truth), 6))
            with tempfile.TemporaryDirectory() as folder:
                artefacts.moving_study(folder, signals, [weights] * 2, seed)
                fits = _stored(folder, "--desc a") and _stored(folder, "--desc b --confounds none")
                sizes.append([_size(fit) for fit in fits])
                errors.append([realistic.errors(fit, truth, slice(None))[0] for fit in fits])
        (ours, without), error = np.transpose(sizes), np.mean(errors, axis=0)
        found = (
            f"{_span(ours)} (--confounds none: {_span(without)}); position errs by {error[0]:.3f}° ({error[1]:.3f}°)"
        )
        yield f"Pooled size over the truth, the head following the bar, effect {effect}", found, "0.9 to 1.1"


def session_rows(seeds):
    hrfs = {"15% slower": lambda lags: literal.spm(lags / 1.15), "1 s later": lambda lags: literal.spm(lags, 1)}
    hrfs["Glover's"] = glover
    for name, hrf in (hrfs | {"the same": literal.spm}).items():
        ratios = []
        for seed in seeds:
            truth, signals = _prfs(1, seed)
            with tempfile.TemporaryDirectory() as folder:
                data = Dataset(folder, movie=realistic.MOVIE)
                for session, own in enumerate((signals, realistic.signals(truth, hrf))):
                    for number, series in enumerate(realistic.runs_of(own, 0.4, seed + 500 * session)):
                        data.add(series, f"sub-01_ses-{session}_task-retinotopy_run-{number}", "gifti")
                first, second = _stored(folder, "--split-by session")
                ratios.append(_size(second) / _size(first))
        yield f"Pooled size of a second session over the first, its HRF {name}", _span(ratios), "1"


def _shares(values):
    return ", ".join(f"{value:.0%}" for value in values)


def resting_rows(seeds):
    for share, steps in ((0.25, None), (0.5, None), (0.75, None), (0.5, ["smooth-time=5"])):
        label = f"real share {share}{', smooth-time=5' if steps else ''}"
        passing, errors, lines, posteriors = [], [], [], []
        for seed in seeds:
            noise = artefacts.as_runs(0, 0.1, artefacts.resting_noise(3000, seed, share))
            fit = realistic.fit(noise, nprocs=1, preprocess=steps, size_line=False)
            passing.append(np.mean(fit["r2"] > fit.null_r2))
            truth, pairs = realistic.patch(28, seed, farthest=7.5)
            runs = artefacts.as_runs(realistic.signals(truth), 0.12, artefacts.resting_noise(len(truth), seed, share))
            fit = realistic.fit(runs, **OPTIONS, preprocess=steps)
            errors.append(list(artefacts.covered(fit, truth).values()))
            row, true = fit.size_line(), {"pooled_slope": 0.15, "pooled_intercept": 0.5, "pooled_size": 1.1}
            lines.append([row[f"{name}_low"] < value < row[f"{name}_high"] for name, value in true.items()])
            if share == 0.5 and seed % 3 == 0:
                fit = realistic.fit(runs, **OPTIONS, preprocess=steps, estimator="posterior", neighbours=pairs)
                posteriors.append(realistic.coverage(fit, truth, fit["r2"] > fit.null_r2))
        found = f"{np.mean(passing):.1%} ({min(passing):.1%} to {max(passing):.1%})"
        yield f"Noise above NullThreshold, {label}", found, "3% to 8%"
        yield "… ±1.96 SE of x, y, size, eccentricity, angle cover", _shares(np.mean(errors, axis=0)), "92% to 98%"
        yield "… intervals of pooled slope, intercept, size cover", _shares(np.mean(lines, axis=0)), "92% to 98%"
        if posteriors:
            yield "… the posterior's of x, y, eccentricity, size", _shares(np.mean(posteriors, axis=0)), "92% to 98%"


def rows(seed=SEED):
    for part in (untuned_rows, motion_rows, session_rows):
        yield from part(range(seed, seed + 4))
    if SHARED.is_dir():
        yield from resting_rows(range(seed, seed + 12))
