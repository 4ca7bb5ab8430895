"""Labels on a mesh, in the formats that other programs open. Label 0 is the background."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.io.geometry import STRUCTURES

BACKGROUND = "???"


def label_colour(key: int) -> tuple[float, ...]:
    """Give a label its red, green, blue and opacity, from 0 to 1. Neighbouring keys differ widely."""
    colour = 0.55 + 0.4 * np.cos(2.4 * key + np.array([0, 2.1, 4.2]))
    return (*map(float, colour.round(3)), float(key > 0))


def gifti_labels(labels: Array, names: Mapping[int, str], hemi: str, **metadata: str) -> bytes:
    """Format a `.label.gii` file."""
    table = nib.gifti.GiftiLabelTable()
    for key, name in {0: BACKGROUND, **names}.items():
        table.labels.append(nib.gifti.GiftiLabel(key, *label_colour(key)))
        table.labels[-1].label = name
    array = nib.gifti.GiftiDataArray(labels.astype(np.int32), "NIFTI_INTENT_LABEL", "NIFTI_TYPE_INT32")
    meta = nib.gifti.GiftiMetaData({"AnatomicalStructurePrimary": STRUCTURES[hemi], **metadata})
    return bytes(nib.GiftiImage(darrays=[array], labeltable=table, meta=meta).to_bytes())


def cifti_labels(labels: Array, names: Mapping[int, str], axis: Any) -> bytes:
    """Format a `.dlabel.nii` file. `labels` has one for each grayordinate of nibabel's brain-model `axis`."""
    table = {key: (name, label_colour(key)) for key, name in {0: BACKGROUND, **names}.items()}
    image = nib.Cifti2Image(labels[None].astype(np.float32), (nib.cifti2.LabelAxis(["areas"], [table]), axis))
    image.nifti_header.set_intent("ConnDenseLabel", name="ConnDenseLabel")
    return bytes(image.to_bytes())


def freesurfer_annotation(labels: Array, names: Mapping[int, str]) -> bytes:
    """Format an `.annot` file. It tells labels apart by their colours, so each gets its own."""
    keys = [0, *sorted(names)]
    colours = np.array([np.rint(255 * np.array(label_colour(key)[:3])) for key in keys], np.int32)
    colours[:, 2] = (colours[:, 2] & ~63) | (np.arange(len(keys)) % 64)
    with tempfile.TemporaryDirectory() as folder:  # nibabel writes to a path only
        path = Path(folder) / "labels.annot"
        table = np.column_stack([colours, np.zeros(len(keys), np.int32)])
        table[0] = 25, 5, 25, 255  # FreeSurfer's own colour for it, and fully transparent
        nib.freesurfer.write_annot(path, np.searchsorted(keys, labels), table, ["unknown", *map(names.get, keys[1:])])
        return path.read_bytes()


def freesurfer_label(vertices: Array, points: Array, subject: str, frame: str) -> str:
    """Format a `.label` file of some vertices and their (x, y, z) on that FreeSurfer subject's surface.

    `frame` names their coordinates: TkReg, scanner, or none.
    """
    lines = [f"{vertex} {x:.3f} {y:.3f} {z:.3f} 0.0\n" for vertex, (x, y, z) in zip(vertices, points, strict=True)]
    return f"#!ascii label  , from subject {subject} vox2ras={frame}\n{len(lines)}\n{''.join(lines)}"
