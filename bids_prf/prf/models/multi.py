"""One to three round Gaussians, as many as the evidence supports."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.run import Run
from bids_prf.engine import components
from bids_prf.engine.components import COMPONENT_LABELS, EACH_COMPONENT, MOST_COMPONENTS
from bids_prf.engine.operator import Operator
from bids_prf.engine.shapes import ShapeSearch
from bids_prf.prf.grids import position_grid
from bids_prf.prf.model import Derived, Model, Parameter


def _parts(theta: Array) -> Array:
    return np.insert(theta, 3, 1, axis=1).reshape(len(theta), MOST_COMPONENTS, 4)


def _theta(parts: Array) -> Array:
    return np.delete(parts.reshape(len(parts), 4 * MOST_COMPONENTS), 3, axis=1)


class Multi(Model):
    """The strongest Gaussian's x, y and size; then those of each further one, with its gain over the first one's."""

    title = f"one to three Gaussian pRFs. {components.METHOD}"
    parent = "gaussian"
    refinable = False
    components = COMPONENT_LABELS

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Its parameters. The user's bounds hold for every component."""
        first = super().parameters
        further = [*first, Parameter("ratio", 0.0, 1e6, flagged=False)]
        numbers = range(2, MOST_COMPONENTS + 1)
        return first + [replace(p, name=f"{p.name}{n}", description="") for n in numbers for p in further]

    def respond(self, theta: Array, derivatives: bool) -> Array:
        """Add up the components' responses."""
        response = components.component_responses(self.table, _parts(theta)).sum(axis=1, keepdims=True)
        if not derivatives:
            return np.asarray(response)
        slopes = components.sum_derivatives(self.table, _parts(theta)).reshape(len(theta), -1, self.table.n_frames)
        return np.concatenate([response, np.delete(slopes, 3, axis=1)], axis=1)

    def embed(self, parent: Array) -> Array:
        """Give the further components a gain of 0."""
        return _theta(components.alone(parent))

    def search(self, operator: Operator, series: Array, parent: Array) -> Array:
        """Choose each location's components."""
        shapes = ShapeSearch(self.table, operator, position_grid(self.field), self.bounds[:, :3], self.field.radius)
        return _theta(components.find_components(shapes, series, parent))

    def caveat(self, runs: Sequence[Run]) -> str | None:
        """Warn if the stimulus cannot tell which x goes with which y."""
        return components.ghost_warning(self.table, self.field.half_extent)

    def derived(self, theta: Array) -> dict[str, Derived]:
        """Report the number of components, and each one's place, size and weight."""
        parts = _parts(theta)
        strengths = components.strengths(self.table, parts)
        weight = strengths / np.maximum(strengths.sum(axis=1, keepdims=True), 1e-30)
        present = parts[:, :, 3] > 0
        x, y, size, weight = np.where(present, [parts[:, :, 0], parts[:, :, 1], np.exp(parts[:, :, 2]), weight], np.nan)
        maps = {
            parameter.name: Derived(values, parameter.unit, f"{parameter.description} {EACH_COMPONENT}")
            for parameter, values in zip(self.parameters, (x, y, size), strict=False)
        }
        return maps | {
            "sigma": Derived(size, "degrees", f"SD of the Gaussian. {EACH_COMPONENT}"),
            "weight": Derived(weight, "fraction", f"Its share of the response to the stimulus. {EACH_COMPONENT}"),
            "ncomponents": Derived(present.sum(axis=1), "count", "Gaussians found. 1 means no evidence for more."),
        }


MODEL = Multi
