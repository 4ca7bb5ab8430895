"""A flat map onto any matplotlib axes, in the colours that the report's viewer gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

from bids_prf.core.arrays import Array
from bids_prf.core.result import Map
from bids_prf.results.figures.colours import ColourScale, colour_scale
from bids_prf.results.figures.layout import add_bar
from bids_prf.results.words import term


def _draw_region(axes: Any, places: Array, faces: Array, name: str, members: Array) -> None:
    """Draw a region's border through the middles of the edges that leave it, and name it where it is widest."""
    inside = np.isin(np.arange(len(places)), members)
    following = np.roll(faces, -1, axis=1)
    crossed = inside[faces] != inside[following]  # two edges of a face, or none
    if not crossed.any():
        return
    middles = (places[faces[crossed]] + places[following[crossed]]) / 2
    axes.add_collection(LineCollection(list(middles.reshape(-1, 2, 2)), colors="black", linewidths=0.8))
    within = places[np.intersect1d(faces, members)]
    widest = within[KDTree(middles).query(within)[0].argmax()]
    axes.text(*widest, name, ha="center", va="center", path_effects=[withStroke(linewidth=2, foreground="white")])


def _draw_wheel(axes: Any, scale: ColourScale) -> None:
    """Draw the visual field, coloured by polar angle."""
    x, y = np.meshgrid(np.linspace(-1, 1, 101), np.linspace(1, -1, 101))
    angle = np.where(np.hypot(x, y) <= 1, np.degrees(np.arctan2(y, x)) % 360, np.nan)
    axes.imshow(scale.paint(angle), extent=(-1, 1, -1, 1))
    for text, place in {"right": (1.6, 0), "up": (0, 1.3), "left": (-1.5, 0), "down": (0, -1.3)}.items():
        axes.text(*place, text, ha="center", va="center", fontsize=7)
    axes.set(xlim=(-2, 2), ylim=(-1.6, 1.6))
    axes.axis("off")


def _draw_key(axes: Any, name: str, item: Map, scale: ColourScale) -> None:
    label = str(term(name, item.unit))
    if item.kind == "angle":
        _draw_wheel(axes.inset_axes((0.95, 0, 0.3, 0.3)), scale)
    elif scale.levels:
        patches = [Patch(color=scale.colours(n), label=text) for n, text in enumerate(scale.levels.values())]
        axes.legend(handles=patches, title=term(name).name, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    else:
        factor = term(name).factor
        add_bar(axes, ScalarMappable(Normalize(factor * scale.low, factor * scale.high), scale.colours), label)


def draw_flat_map(
    axes: Any,
    places: Array,
    faces: Array,
    name: str,
    item: Map,
    regions: Mapping[str, Array] | None = None,
    sulcal: Array | None = None,
    scale: ColourScale | None = None,
    key: bool = True,
) -> None:
    """Draw the map `name` on a flat mesh, with the named borders of some regions.

    `places` is (vertices, 2). `item` has a value for each vertex, NaN where it is not to be shown. `regions` lists each
    one's vertices, and `sulcal` marks those in a sulcus. To draw both hemispheres, join their meshes side by side.
    """
    scale = scale or colour_scale(name, item)
    colours = scale.paint(item.values)
    grey = np.where(np.zeros(len(places), bool) if sulcal is None else sulcal, 0.68, 0.84)
    colours[:, :3] = np.where(colours[:, 3:] > 0, colours[:, :3], grey[:, None])
    mesh = TriMesh(Triangulation(places[:, 0], places[:, 1], faces), facecolors=colours[:, :3], rasterized=True)
    axes.add_collection(mesh)
    for region, members in (regions or {}).items():
        _draw_region(axes, places[:, :2], faces, region, members)
    drawn = places[np.unique(faces), :2]
    axes.set(xlim=(drawn[:, 0].min(), drawn[:, 0].max()), ylim=(drawn[:, 1].min(), drawn[:, 1].max()), aspect="equal")
    axes.axis("off")
    if key:
        _draw_key(axes, name, item, scale)
