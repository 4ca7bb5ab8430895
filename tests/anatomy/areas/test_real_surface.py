"""One person's real surfaces and map, which have no registration sphere, and the files that they may come in."""

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_prf.anatomy.areas.measured import MeasuredMap
from bids_prf.anatomy.areas.plane import plane_of
from bids_prf.anatomy.areas.proposal import propose
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.core.errors import MissingInputError
from tests.support.area_maps import dice
from tests.support.cortices import write_anatomy, write_mesh


@pytest.fixture(scope="module")
def person(shared, tmp_path_factory):
    """The right hemisphere's map, and a function that places that hemisphere after a turn."""
    surfaces, image = np.load(shared / "data/lyon2019/surfaces.npz"), nib.load(shared / "data/lyon2019/prf.nii.gz")
    middle = (surfaces["rh_white"] + surfaces["rh_pial"]) / 2
    voxels = np.round(nib.affines.apply_affine(np.linalg.inv(image.affine), middle)).astype(int)
    x, y, _, amplitude, r2 = image.get_fdata()[tuple(voxels.clip(0, np.array(image.shape[:3]) - 1).T)].T

    def placed(degrees):
        root, turned = tmp_path_factory.mktemp("person"), Rotation.from_rotvec(degrees, degrees=True).apply(middle)
        write_mesh(root / "sub-01/anat/sub-01_hemi-R_midthickness.surf.gii", turned, surfaces["rh_faces"])
        return plane_of("fsnative", "R", len(middle), Anatomy("01", (root,)))

    return MeasuredMap(np.where((r2 > 0.15) & (amplitude > 0), x + 1j * y, np.nan), r2, 10.0), placed


def test_neither_the_heads_position_nor_a_poor_start_moves_the_areas(person):
    measured, placed = person
    plane = placed([0, 0, 0])
    found = propose(plane, "R", measured)
    assert found.basis == "data"
    in_v1 = np.isfinite(measured.place) & (found.labels == 1)
    assert np.mean(measured.place[in_v1].imag > 0) == pytest.approx(0.5, abs=0.15)
    turned = propose(placed([-24, 12, 14]), "R", measured)
    assert dice(turned.labels, found.labels, measured.place).min() > 0.95
    astray = propose(plane._replace(points=plane.points + 28j), "R", measured)
    assert (dice(astray.labels, found.labels, measured.place) > [0.95, 0.9, 0.75]).all()


@pytest.fixture
def freesurfer(tmp_path):
    write_anatomy(tmp_path, "01", 2000, "freesurfer")
    folder = tmp_path / "derivatives/freesurfer"
    return Anatomy("01", freesurfer=(folder,)), folder / "sub-01/surf"


def test_the_stub_of_a_link_gives_way_to_its_target(freesurfer):
    anatomy, surf = freesurfer
    (surf / "lh.pial").rename(surf / "lh.pial.T1")
    for stub in (surf / "lh.pial", surf / "rh.pial"):
        stub.write_text(f"{stub.name}.T1")
    assert anatomy.require("L", "midthickness").face_areas.sum() == pytest.approx(1600 * np.pi, rel=0.01)
    with pytest.raises(MissingInputError, match=r"rh\.pial cannot be read"):
        anatomy.require("R", "midthickness")


@pytest.mark.parametrize(("kind", "name"), [("on fsaverage", "lh.sphere.reg"), ("midthickness", "lh.white")])
def test_a_mesh_of_another_reconstruction_is_not_called_missing(freesurfer, kind, name):
    with pytest.raises(MissingInputError, match=f"{name} has 2,000 vertices, and the .* must have 2,001"):
        freesurfer[0].require("L", kind, 2001)


def test_a_template_without_a_mesh_is_named(freesurfer):
    with pytest.raises(MissingInputError, match="The mesh of onavg is not at hand"):
        plane_of("onavg", "L", 10242, freesurfer[0])
