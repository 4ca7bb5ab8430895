"""A model that supplies its own series, through the same fitter as the others."""

import numpy as np

from bids_prf import Parameter, fit_prf
from bids_prf.engine.convolution import frame_design
from bids_prf.engine.predictor import TimeCourse
from bids_prf.prf.model import Model, extended
from tests.support import literal
from tests.support.datasets import BARS, MOVIE, TRUTH


class Fading(Model):
    """A Gaussian whose response fades exponentially over a run, which no sum over frames can give."""

    title, parent = "a fading Gaussian", "gaussian"

    def own_parameters(self):
        return [*super().own_parameters(), Parameter("fading", 0, 3, "", "Per 200 s.")]

    def embed(self, parent):
        return extended(parent, 0.0)

    def respond(self, theta, derivatives):
        return self.table.lookup(*theta[:, :3].T, rows=1)

    def predictor(self, operator, hrf):
        (run,), (columns,) = operator.design.runs, operator.design.columns
        design, times = frame_design(run, hrf).T, run.times[run.keep] / 200

        def series(theta, derivatives):
            overlaps = self.table.lookup(*theta[:, :3].T, rows=4 if derivatives else 1)
            values = (overlaps[:, :, columns] @ design) * np.exp(-theta[:, 3, None, None] * times)
            return np.hstack([values, -times * values[:, :1]]) if derivatives else values

        return TimeCourse(series, operator)


def test_its_place_and_its_time_course_come_back():
    fading = np.linspace(0.3, 1.5, len(TRUTH))
    signals = BARS.signals(TRUTH) * np.exp(-fading[:, None] * (np.arange(len(MOVIE)) + 0.5) * 1.5 / 200)
    fit = fit_prf(
        literal.scanned(signals, 0.95), MOVIE, radius=8, tr=1.5, hrf="spm", model=Fading, save_predictions=True
    )
    assert np.median(np.hypot(fit["x"] - TRUTH[:, 0], fit["y"] - TRUTH[:, 1])) < 0.1
    assert np.median(np.abs(fit["fading"] - fading)) < 0.1
    assert np.corrcoef(fit.predictions.ravel(), signals.ravel())[0, 1] > 0.99
