"""The group level's false positives and coverage, in studies drawn from pools of fitted participants."""

import numpy as np
import pandas as pd

from bids_prf.group.statistics import measures, noise
from bids_prf.group.statistics.hypotheses import run_tests
from bids_prf.group.statistics.inference import Bootstrap, mean_interval
from bids_prf.group.statistics.means import intervals
from bids_prf.group.statistics.paired import paired_rows
from bids_prf.group.statistics.paired_tables import paired_summary, with_size_change
from bids_prf.group.statistics.whole_regions import WholeRegions
from tests.support import hrfs, literal, realistic

SIDE, QUIET, NOISY = 20, 0.5, 0.2
ALL = np.arange(SIDE**2)
REGIONS = {"all": ALL, "a": ALL[::3], "b": ALL[1::3], "c": ALL[2::3]}  # interleaved, so that they truly are alike
TRUE = {"pooled_size": 1.1, "pooled_slope": 0.15}
BOOTSTRAP = Bootstrap(500)


def _pool(seeds, truly, hrf):
    """Each participant at both levels of noise: their rows by level, and their rows of differences."""
    rows, changes, edges = {QUIET: [], NOISY: []}, [], np.linspace(0, 8, 9)
    for seed in seeds:
        truth, pairs = realistic.patch(SIDE, seed)
        clean, scans = realistic.signals(truth, truly), []
        for level, r2 in enumerate(rows):
            runs = realistic.runs_of(clean, realistic.spread_r2(r2, len(truth), seed), 2 * seed + level, pairs=pairs)
            found = realistic.fit(runs, hrf=hrf)
            scans.append(WholeRegions(dict(found), found._evidence, 2 * len(realistic.MOVIE), 8))
            counted = (found["r2"] >= 0.1) & (found["eccentricity"] <= 8)
            rows[r2] += [
                {"participant_id": seed, "region": name}
                | measures.measures(scans[-1].values, members[counted[members]], "L")
                | scans[-1].measure(members, measures.band_middles(edges))[0]
                for name, members in REGIONS.items()
            ]
        both = (scans[0].values["r2"] >= 0.1) & (scans[1].values["r2"] >= 0.1)
        paired = paired_rows(*scans, {"all": ALL}, np.zeros(len(ALL), int), edges, both, 5)
        changes += [{"participant_id": seed} | row for row in paired]
    return pd.DataFrame(rows[QUIET]), pd.DataFrame(rows[NOISY]), with_size_change(pd.DataFrame(changes), True)


def _of(frame, chosen):
    return frame[frame["participant_id"].isin(chosen)]


def _draws(frame, count, studies):
    rng = np.random.default_rng(count)
    return [rng.choice(frame["participant_id"].unique(), count, replace=False) for _ in range(studies)]


def _tests(first, second, counts, studies, pooled=True):
    tables = []
    for number, chosen in enumerate(_draws(first, sum(counts), studies)):
        groups = [_of(first, chosen[: counts[0]]).assign(group="a"), _of(second, chosen[counts[0] :]).assign(group="b")]
        tables.append(run_tests(pd.concat(groups), pooled=pooled).table.frame.assign(study=number))
    return pd.concat(tables)


def _null_studies(frame, studies):
    """Two groups of 12. Regions and half fields are shuffled, or all studies would share the pool's luck."""
    rng, tables = np.random.default_rng(0), []
    for number, chosen in enumerate(_draws(frame, 24, studies)):
        study = _of(frame, chosen).copy()
        study["group"] = np.where(study["participant_id"].isin(chosen[:12]), "a", "b")
        study["region"] = [name for _ in chosen for name in ("all", *rng.permutation(["a", "b", "c"]))]
        flipped = study["participant_id"].isin(chosen[rng.random(24) < 0.5])
        study.loc[flipped, ["n_upper", "n_lower"]] = study.loc[flipped, ["n_lower", "n_upper"]].to_numpy()
        tables.append(run_tests(study, pooled=True).table.frame.assign(study=number))
    return pd.concat(tables)


def _rate(tests, measure):
    return f"{np.mean(tests.loc[tests['measure'] == measure, 'p'] < 0.05):.1%}"


def _any(tests, column):
    return f"{(tests[column] < 0.05).groupby(tests['study']).any().mean():.1%}"


def _between_rows(label, quiet, noisy, counts):
    names = ["participant_id", "region", "median_size", "noise", *noisy.filter(like="pooled_")]
    quiet, noisy = (frame.loc[frame["region"] == "all", names] for frame in (quiet, noisy))
    tests, plain = _tests(quiet, noisy, counts, 300), _tests(quiet, noisy, counts, 50, pooled=False)
    larger = _tests(quiet, noisy.assign(pooled_size=1.2 * noisy["pooled_size"]), counts, 50)
    yield (
        f"False differences of size and slope; {counts[0]} at R² {QUIET}, {counts[1]} at {NOISY}; {label}",
        f"{_rate(tests, 'size')}, {_rate(tests, 'slope')} (median size: {_rate(plain, 'size')}); "
        f"noise found in {_rate(tests, 'noise')}, plain rows marked in "
        f"{noise.is_confounded(plain[plain['measure'] == 'size']).mean():.0%}; "
        f"20% larger lines found in {_rate(larger, 'size')}",
        "7%",
    )


def _compare_rows(label, changes):
    changes = changes.drop(columns=["x_change", "y_change", "angle_change", "distance"])
    tables = [paired_summary(_of(changes, chosen), 1, BOOTSTRAP).frame for chosen in _draws(changes, 10, 80)]
    found = pd.concat([table.assign(study=number) for number, table in enumerate(tables)])
    overall, sizes = found["eccentricity"].isna(), found[found["measure"] == "size_change"]
    shifts = found[found["measure"] == "eccentricity_change"]
    plain = changes.loc[changes["eccentricity"].isna(), ["size_change", "median_size_change"]].mean()
    yield (
        f"`--compare` of 10, R² {QUIET} against {NOISY}: false changes of size; {label}",
        f"{_rate(found[overall], 'size_change')} overall, {_rate(found[~overall], 'size_change')} by band, "
        f"any corrected {_any(sizes, 'p_corrected')}; {plain.iloc[0]:+.3f}° (plain {plain.iloc[1]:+.3f}°); "
        f"eccentricity {_rate(shifts, 'eccentricity_change')}, marked in {noise.is_confounded(shifts).mean():.0%}",
        "7%",
    )


def _coverage(frame, count):
    whole = frame[frame["region"] == "all"]
    studies = pd.concat(_of(whole, chosen).assign(study=k) for k, chosen in enumerate(_draws(whole, count, 400)))
    found = intervals(studies, {"study": ""}, list(TRUE), BOOTSTRAP).frame
    return f"{found['measure'].map(TRUE).between(found['low'], found['high']).mean():.1%}"


def _skewed_coverage(count):
    studies = np.random.default_rng(count).lognormal(-0.125, 0.5, (2000, count))  # their mean is 1
    low, high = np.transpose([mean_interval(values, BOOTSTRAP) for values in studies])
    return f"{np.mean((low <= 1) & (high >= 1)):.1%}"


def rows():
    quiet, noisy, changes = _pool(range(3000, 3060), literal.spm, "spm")
    for counts in ((12, 12), (18, 6)):
        yield from _between_rows("HRF known", quiet, noisy, counts)
    yield from _compare_rows("HRF known", changes)
    null = _null_studies(noisy, 200)
    yield (
        f"Null studies with some p < 0.05 among {len(null) // 200} tests",
        f"{_any(null, 'p_corrected')} corrected, {_any(null, 'p')} not",
        "5%",
    )
    sizes = (4, 6, 10)
    yield "Intervals of 4, 6, 10 cover the true line", ", ".join(_coverage(noisy, n) for n in sizes), "93%"
    yield "… the mean of a skewed measure (log SD 0.5)", ", ".join(map(_skewed_coverage, sizes)), "93%"
    quiet, noisy, changes = _pool(range(3100, 3120), hrfs.glover, "fit")
    yield "… the true line; Glover's HRF, fitted", ", ".join(_coverage(noisy, n) for n in sizes), "93%"
    yield from _between_rows("Glover's HRF, fitted", quiet, noisy, (8, 8))
    yield from _compare_rows("Glover's HRF, fitted", changes)
