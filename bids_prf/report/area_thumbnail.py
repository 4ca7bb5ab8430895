"""A small picture of a hemisphere's borders over its map of polar angle, quick enough to make for hundreds."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bids_prf.anatomy.areas.stored import HemisphereAreas
from bids_prf.core.libraries import spatial
from bids_prf.results.figures.colours import CYCLIC

_SIDE = 280  # pixels
_MARGIN = 1.15


def thumbnail(areas: HemisphereAreas) -> bytes:
    """Draw it as a PNG. Each pixel has its nearest vertex's colour."""
    arrays, view = areas.arrays, areas.in_view
    patch, flat, faces = arrays["patch"], arrays["flat"], arrays["faces"]
    centre = complex(view.real.max() + view.real.min(), view.imag.max() + view.imag.min()) / 2
    scale = _SIDE / (_MARGIN * max(np.ptp(view.real), np.ptp(view.imag), 10))
    points = np.column_stack([(flat - centre).real, -(flat - centre).imag]) * scale + _SIDE / 2
    edge = np.percentile(np.linalg.norm(points[faces[:, 0]] - points[faces[:, 1]], axis=1), 90)
    pixels = np.indices((_SIDE // 2, _SIDE // 2))[::-1].reshape(2, -1).T * 2 + 1
    nearest = spatial.KDTree(points).query(pixels, distance_upper_bound=max(edge, 2))[1]

    place, grey = arrays["place"][patch], np.where(arrays["sulcal"][patch], 0.68, 0.84)
    colours = np.where(np.isfinite(place)[:, None], CYCLIC(np.angle(place) / (2 * np.pi) % 1)[:, :3], grey[:, None])
    painted = np.vstack([colours, np.ones(3)])[nearest].reshape(_SIDE // 2, -1, 3)
    image = Image.fromarray(np.rint(255 * painted).astype(np.uint8)).resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)

    pen, labels = ImageDraw.Draw(image), areas.labelling.labels[patch]
    following = np.roll(faces, -1, axis=1)
    crossing, corner = np.nonzero(labels[faces] != labels[following])
    middles = (points[faces[crossing, corner]] + points[following[crossing, corner]]) / 2
    for middle, inner in zip(middles, points[faces[crossing]].mean(axis=1), strict=True):
        pen.line([*middle, *inner], "black", 2)
    if len(middles):
        room = spatial.KDTree(middles).query(points)[0] * (np.abs(points - _SIDE / 2).max(axis=1) < 0.45 * _SIDE)
        for key, name in areas.labelling.names.items():
            if (own := room * (labels == key)).any():
                at = tuple(points[own.argmax()])
                pen.text(at, name[:12], "black", ImageFont.load_default(12), "mm", stroke_width=2, stroke_fill="white")
    content = io.BytesIO()
    image.quantize(96, Image.Quantize.FASTOCTREE).save(content, "PNG")
    return content.getvalue()
