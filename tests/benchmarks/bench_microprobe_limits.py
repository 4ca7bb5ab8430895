"""What micro-probing resolves: the paper's simulations, on one run of the simulator's bars."""

import numpy as np
from sklearn.metrics import roc_auc_score

from tests.support.probing import CARDINAL, MOVIE, centres_of, errors, mirrored_pairs, probe, series_of, singles

COUNT = 400


def ring(number, radius, rng):
    turns = np.exp(2j * np.pi * (rng.random((COUNT, 1)) + np.arange(number) / number))
    return [[(place.real, place.imag, 0.8) for place in row] for row in radius * turns]


def ghosts(result, fields):
    """The share of locations with a cluster more than 1.5° from every pRF."""
    truth = np.array([[complex(*part[:2]) for part in field] for field in fields])
    return np.mean((np.abs(centres_of(result)[:, :, None] - truth[:, None]).min(axis=2) > 1.5).any(axis=1))


def main():
    rng = np.random.default_rng(0)
    one, two = singles(COUNT, rng), mirrored_pairs(COUNT, rng)
    diagonal = [[(3.5, 3.5, 1.7, 1.2, 45), (-3.5, -3.5, 1)]] * COUNT
    cases = [(f"One pRF, R² {r2}", one, r2, {}) for r2 in (0.8, 0.4, 0.2)]
    cases += [(f"Mirrored, 7° to 12° apart, R² {r2}", two, r2, {}) for r2 in (0.8, 0.6, 0.4)]
    cases += [("Mirrored, the paper's thresholds", two, 0.8, {"peak_share": 1})]
    cases += [("One pRF, sampler", one, 0.8, {"sampler": "mcmc"}), ("Mirrored, sampler", two, 0.8, {"sampler": "mcmc"})]
    cases += [(f"Two, {gap}° apart", ring(2, gap / 2, rng), 0.8, {}) for gap in (4, 5, 6, 7, 8)]
    cases += [("The paper's Fig. 3", diagonal, 0.8, {})]
    cases += [
        (f"{name}, around a circle of radius 6°", ring(n, 6, rng), 0.8, {}) for name, n in (("Three", 3), ("Four", 4))
    ]
    cases += [(f"One pRF, k {k}, no range", one, 0.8, {"k": k, "r2_range": 1}) for k in (5, 15, 50)]
    cases += [
        ("Two on a diagonal, no diagonal bars", [[(3.5, 3.5, 1), (-3.5, -3.5, 1)]] * COUNT, 0.8, {"movie": CARDINAL})
    ]
    cases += [("The same with diagonal bars", cases[-1][1], 0.8, {})]
    print("| Case | Right count | Too few | Too many | NaN | Error (°) | Ghost | Size / sigma |\n|---|" + "---|" * 7)
    vertical = {}
    for name, fields, r2, settings in cases:
        result = probe(series_of(fields, r2, rng, settings.get("movie", MOVIE)), **settings)
        excess, missed = result.maps["nclusters"].values - len(fields[0]), errors(result, fields)
        size = np.sqrt(result.maps["major"].values * result.maps["minor"].values)[:, 0] / [f[0][2] for f in fields]
        shares = " | ".join(f"{np.mean(part):.0%}" for part in (excess == 0, excess < 0, excess > 0, np.isnan(excess)))
        error = f"{np.median(missed):.2f}" if len(missed) else "–"
        print(f"| {name} | {shares} | {error} | {ghosts(result, fields):.0%} | {np.nanmedian(size):.1f} |")
        vertical[name] = result.maps["symmetry"].values[:, 4]
    print()
    for least_x in (0, 1, 3.5):
        alone = probe(series_of(singles(COUNT, rng, least_x), 0.8, rng)).maps["symmetry"].values[:, 4]
        area = roc_auc_score(np.repeat([0, 1], COUNT), np.concatenate([alone, vertical[cases[3][0]]]))
        print(f"AUC of vertical symmetry, pairs against single pRFs {least_x}° or more from the meridian: {area:.3f}")
    for memory in (0, 0.3, 0.7):
        found = probe(series_of([[]] * 5000, 0.5, rng, autocorrelation=memory)).maps["nclusters"].values
        print(f"Noise with autocorrelation {memory}: {np.isfinite(found).sum()} of 5,000 have clusters")


if __name__ == "__main__":
    main()
