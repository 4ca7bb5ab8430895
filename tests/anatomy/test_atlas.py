import logging

import nibabel as nib
import numpy as np
import pytest

from bids_prf.anatomy.atlas import expand, read_atlas
from bids_prf.core.errors import BidsPrfError
from bids_prf.io.geometry import Geometry, Grayordinates, Surface, Volume
from tests.support.datasets import write_gifti

LABELS = np.array([0, 1, 1, 2, 0, 2], np.int32)
SURFACE = Geometry((Surface(6, "L"), Surface(6, "R")))
MODELS = nib.cifti2.BrainModelAxis.from_surface([1, 3, 4], 6, "cortex_left") + nib.cifti2.BrainModelAxis.from_surface(
    [0, 2, 5], 6, "cortex_right"
)


def annot(path):
    nib.freesurfer.write_annot(
        path, LABELS, np.array([[9, 9, 9, 0], [1, 0, 0, 0], [0, 1, 0, 0]]), ["unknown", "V1", "V2"]
    )


def label_gifti(path):
    image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(LABELS, "NIFTI_INTENT_LABEL")])
    for key, name in enumerate(["???", "V1", "V2"]):
        image.labeltable.labels.append(nib.gifti.GiftiLabel(key))
        image.labeltable.labels[-1].label = name
    image.to_filename(path)


def mgz(path):
    nib.MGHImage(LABELS[:, None, None], np.eye(4)).to_filename(path)


def regions_of(pattern, geometry, *requests):
    return {name: rows.tolist() for name, rows in read_atlas(expand(str(pattern), "01"), geometry, requests)[0].items()}


@pytest.mark.parametrize(
    ("write", "name"), [(annot, "{}.areas.annot"), (label_gifti, "{}.label.gii"), (mgz, "{}.areas.mgz")]
)
def test_surface_atlases_land_on_the_right_vertices(tmp_path, write, name):
    for hemi in ("lh", "rh"):
        write(tmp_path / name.format(hemi))
    pattern, named = tmp_path / name.format("{hemi}"), ("V1=1", "V2=2") if write is mgz else ()
    assert regions_of(pattern, SURFACE, *named) == {"V1": [1, 2, 7, 8], "V2": [3, 5, 9, 11]}
    assert regions_of(pattern, Geometry((Grayordinates(MODELS),)), *named) == {"V1": [0, 4], "V2": [1, 5]}
    assert regions_of(
        pattern, Geometry(SURFACE.parts, np.array([2, 3, 6, 11])), "early=1,2" if named else "early=v1,V2"
    ) == {"early": [0, 1, 3]}


def test_a_cifti_atlas_joins_the_hemispheres_labels(tmp_path):
    table = {0: ("???", (0, 0, 0, 0)), 1: ("L_V1_ROI", (1, 0, 0, 1)), 2: ("R_V1_ROI", (1, 0, 0, 1))}
    nib.Cifti2Image(
        np.array([[1, 0, 1, 0, 2, 0]], np.float32), (nib.cifti2.LabelAxis(["a"], [table]), MODELS)
    ).to_filename(tmp_path / "a.dlabel.nii")
    assert regions_of(tmp_path / "a.dlabel.nii", Geometry((Grayordinates(MODELS),))) == {"V1": [0, 2, 4]}
    assert regions_of(tmp_path / "a.dlabel.nii", SURFACE) == {"V1": [1, 4, 8]}


def test_probabilities_are_converted_and_never_read_as_labels(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bids_prf"), "propagate", True)
    fine = np.zeros((6, 2, 2, 2), np.float32)
    fine[0], fine[2], fine[4] = (0.9, 0.1), (0.3, 0.6), (0.1, 0.2)
    nib.Nifti1Image(fine, np.eye(4)).to_filename(tmp_path / "p.nii")
    assert regions_of(tmp_path / "p.nii", Geometry((Volume((3, 1, 1), np.diag([2.0, 2, 2, 1])),))) == {
        "1": [0],
        "2": [1],
    }
    assert "holds probabilities" in caplog.text


def test_an_atlas_of_unclear_place_is_refused(tmp_path):
    write_gifti(tmp_path / "areas.func.gii", LABELS[:, None])
    with pytest.raises(BidsPrfError, match="which hemisphere"):
        regions_of(tmp_path / "areas.func.gii", SURFACE)
    write_gifti(tmp_path / "lh.short.func.gii", LABELS[:5, None])
    with pytest.raises(BidsPrfError, match="has 5 vertices, but the runs have 6"):
        regions_of(tmp_path / "lh.short.func.gii", SURFACE)
