"""The user's models: from a class, a file or a package, and never from a dataset or a config file."""

import numpy as np
import pytest

from bids_prf import BidsPrfError, Parameter, PrfModel, fit_prf
from bids_prf.prf.model import Model
from tests.support import literal
from tests.support.datasets import BARS, MOVIE, TRUTH, Dataset
from tests.support.manual import code_blocks

SIMPLE, ON_PIXELS, _, _, LOWER_LEVEL = code_blocks("docs/adding-a-model.md", "python")
QUICK = {"radius": 8, "tr": 1.5, "hrf": "spm", "doctor": False, "size_line": False}
OVERLAPS = np.array([BARS.overlap(*row) for row in TRUTH])
SATURATED = literal.scanned(10 * (OVERLAPS / (1 + 4 * OVERLAPS)) @ BARS.convolution.T)
NO_LINE = ("--set", "prf.size_line=false")


def defined(name, *blocks):
    namespace = {}
    exec("\n".join(blocks), namespace)
    return namespace[name]


class Compressive(PrfModel):
    further = (Parameter("exponent", 0.05, 1, log=True),)

    def response(self, x, y, size, exponent):
        return self.overlap(x, y, size * np.sqrt(exponent)) ** exponent


def test_a_response_alone_gets_the_fits_errors_and_intervals_of_our_own_model():
    movie = np.concatenate([literal.bars(width=1.3, steps=10), literal.bars(width=4.5, steps=6)])
    truth = literal.scattered(120, 3, reach=5, sizes=(1, 2))
    series = literal.scanned(literal.Experiment(movie).signals(truth, exponent=0.3), 0.3)
    ours, own = (fit_prf(series, movie, **QUICK, model=model) for model in ("css", Compressive))
    assert set(own) == set(ours)
    assert np.percentile(ours["r2"] - own["r2"], 95) < 5e-4
    for name in ("x", "y", "size"):
        assert np.median(np.abs(own[name] - ours[name])) < 0.02
        assert np.median(own.standard_errors[name] / ours.standard_errors[name]) == pytest.approx(1, abs=0.05)
    low, high = fit_prf(series, movie, **QUICK, model=Compressive, estimator="posterior").intervals["x"]
    assert np.mean((low < truth[:, 0]) & (truth[:, 0] < high)) > 0.85 and np.median(high - low) < 3


def test_a_shape_over_pixels_is_recovered():
    fields = [np.exp(-np.hypot(BARS.x - x, BARS.y - y) / size).ravel() for x, y, size in TRUTH]
    signals = np.array(fields) @ BARS.pixels.T @ BARS.convolution.T
    series = literal.scanned(signals / signals.max(axis=1, keepdims=True))
    fit = fit_prf(series, MOVIE, **QUICK, model=defined("Laplace", SIMPLE, ON_PIXELS))
    np.testing.assert_allclose(np.column_stack([fit["x"], fit["y"], fit["size"]]), TRUTH, atol=0.03)


def test_derivatives_are_used_where_given_and_the_lower_level_needs_none():
    calls = []

    class Given(defined("Saturating", SIMPLE)):
        def derivatives(self, x, y, size, saturation):
            calls.append(len(x))
            return {"saturation": -(self.response(x, y, size, saturation) ** 2)}

    class Bare(Model):
        def own_parameters(self):
            return [*super().own_parameters(), Parameter("saturation", 0, 50, "", "k", longest_step=5)]

        def respond(self, theta):
            covered = self.table.lookup(*theta[:, :3].T, rows=1)[:, 0]
            return covered / (1 + theta[:, 3:] * covered)

    for model in (Given, Bare):
        assert np.median(fit_prf(SATURATED, MOVIE, **QUICK, model=model)["saturation"]) == pytest.approx(4, rel=0.1)
    assert calls


@pytest.mark.parametrize("factor", [-1, 0, 0.8, 2])
def test_wrong_derivatives_are_refused(factor):
    class Wrong(defined("Saturating", SIMPLE)):
        def derivatives(self, x, y, size, saturation):
            return {"saturation": -factor * self.response(x, y, size, saturation) ** 2}

    class WrongBelow(defined("Saturating", LOWER_LEVEL)):
        def respond(self, theta, derivatives):
            return super().respond(theta, derivatives) * np.array([1, 1, 1, factor, 1][: 1 + 4 * derivatives])[:, None]

    for model, parameter in ((Wrong, "saturation"), (WrongBelow, "size")):
        with pytest.raises(BidsPrfError, match=rf"by {parameter} \(off by \d+%\) are not those of its response"):
            fit_prf(SATURATED, MOVIE, **QUICK, model=model)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"response": lambda self, x, y, size: x + y}, r"must respond with \(pRFs, frames\)"),
        ({"response": lambda self, x, y, size: 1 / 0}, r"test_own_models.py, line \d+\): ZeroDivisionError"),
        ({"response": lambda self, x, y, size: np.nan * self.overlap(x, y, size)}, "only NaN"),
        ({}, "defines no response"),
        ({"further": [Parameter("my_k", 0, 1)]}, "another name"),
        ({"further": [Parameter("k", 0, 1, log=True)]}, "above 0"),
    ],
)
def test_a_mistake_in_a_model_is_explained(members, words):
    with pytest.raises(BidsPrfError, match=words):
        fit_prf(SATURATED, MOVIE, **QUICK, model=type("Mine", (PrfModel,), members))


def test_a_file_is_fitted_and_is_run_again_only_when_named(tmp_path, run, without_pages):
    data, path, ran = Dataset(tmp_path), tmp_path / "my_model.py", tmp_path / "ran"
    path.write_text(f"open({str(ran)!r}, 'w').close()\n{SIMPLE}")
    for subject in ("01", "02"):
        data.add(SATURATED, f"sub-{subject}_task-retinotopy")
    run(*data.quick, *NO_LINE, "--model", path)
    data.assert_recovers("sub-01*model-mymodel", within=0.04)
    group = (data.root, data.out, "group", "--no-report", "--average-participant")
    assert "has no average participant: --model my-model is unknown" in run(*group).log
    logged = min(data.out.glob("logs/*.toml"), key=lambda log: log.stat().st_mtime_ns)
    assert "give its .py file" in run(*data.arguments, "--config", logged, expect=64).log
    assert "Average participant" in run(*group, "--model", path, "--dry-run").out
    path.write_text(path.read_text() + "# changed\n")
    ran.unlink()
    assert "my_model.py has changed" in run(*data.arguments[:3], "--reports-only", "--participant-label", "01").log
    assert not ran.exists()


def test_a_package_offers_a_model_and_no_data_can_name_code(tmp_path, monkeypatch, run):
    data, ran = Dataset(tmp_path), tmp_path / "ran"
    data.add(SATURATED)
    for folder, name in ((tmp_path / "site", "lab"), (data.root / "code", "planted")):
        (folder / f"{name}-1.dist-info").mkdir(parents=True)
        (folder / f"{name}-1.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (folder / f"{name}-1.dist-info/entry_points.txt").write_text(f"[bids_prf.models]\n{name} = {name}:Saturating")
        (folder / f"{name}.py").write_text(f"open({str(ran)!r}, 'w').close()\n{SIMPLE}")
        monkeypatch.syspath_prepend(folder)
    outside, config = tmp_path / "site/lab.py", tmp_path / "config.toml"
    for text in (f'model = "{outside}"', f'model = "lab"\n[prf]\nmodel_files = ["{outside}"]'):
        config.write_text(text)
        assert "names code to run" in run(*data.quick, "--config", config, expect=64).log
    for model in (data.root / "code/planted.py", "planted"):
        assert "a dataset never runs code" in run(*data.quick, "--model", model, expect=64).log
    assert not ran.exists()
    run(*data.quick, *NO_LINE, "--model", "lab")
    assert np.median(data.read("saturation")) == pytest.approx(4, rel=0.1)
