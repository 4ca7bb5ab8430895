"""How well and how fast areas are found. Nothing was tuned on these participants or seeds."""

import time
import warnings

import numpy as np

from bids_prf.anatomy.areas.files import AreaFiles
from bids_prf.anatomy.areas.measured import MeasuredMap
from bids_prf.anatomy.areas.plane import plane_of
from bids_prf.anatomy.areas.proposal import propose
from bids_prf.anatomy.areas.stored import new_areas
from bids_prf.anatomy.meshes import Anatomy
from bids_prf.simulate.cortex import make_cortex
from tests.support import area_maps as maps
from tests.support.paths import SHARED


def moved_group_maps():
    found, atlas = [], []
    for hemi in "LR":
        place, r2 = maps.group_map(SHARED, hemi, maps.REPORTED)
        for seed in range(100, 108):
            source = maps.moved(hemi, seed)
            labels = maps.proposal_of(hemi, *maps.fitted(hemi, place[source], r2[source], seed)).labels
            found.append(maps.dice(labels, maps.glasser(hemi)[source], place[source]))
            atlas.append(maps.dice(maps.glasser(hemi), maps.glasser(hemi)[source], place[source]))
    print("Dice of V1, V2, V3 on moved group maps:", np.mean(found, 0).round(3), "lowest", np.min(found, 0).round(2))
    print("  the unmoved atlas:", np.mean(atlas, 0).round(2), "beaten in", np.sum(np.greater(found, atlas), 0), "of 16")


def real_participants():
    ours, atlas, whole, proposals = [], [], [], []
    for places, r2s in zip(*(each[maps.REPORTED] for each in maps.measured(SHARED)), strict=True):
        for hemi, place, r2 in zip("LR", places, r2s, strict=True):
            proposals.append(proposal := maps.proposal_of(hemi, place, r2))
            whole.append(maps.whole_quarters(proposal, hemi, place, r2))
            ours.append(maps.from_meridians(proposal.labels, hemi, place, r2))
            atlas.append(maps.from_meridians(maps.glasser(hemi), hemi, place, r2))
    print("Whole quarter-field maps a hemisphere:", whole)
    print("Degrees from the meridians, of V1/V2, V2/V3 and V3's outer border:", np.mean(ours, 0).round(1))
    print("  atlas:", np.mean(atlas, 0).round(1), "beaten in", np.sum(np.mean(ours, 1) < np.mean(atlas, 1)), "of 20")
    for name in ("V1", "V2", "V3", "hV4", "V3AB"):
        values = [each.confidence[name] for each in proposals if name in each.confidence]
        print(f"  {name} in {len(values)} hemispheres, with a confidence of {min(values)} to {max(values)}")
    print("  findings:", [finding for each in proposals for finding in each.findings])


def timing():
    truth = make_cortex("gifti", 8, False, np.random.default_rng(0))
    coarse = np.full(20484, np.nan, complex)
    coarse[truth.area > 0] = truth.x + 1j * truth.y
    points = [plane_of("fsaverage", "L", size, Anatomy()).points for size in (10242, 163842)]
    nearest = maps.KDTree(points[0].view(float).reshape(-1, 2)).query(points[1].view(float).reshape(-1, 2))[1]
    cases = {
        "fsLR": tuple(each[10, 1] for each in maps.measured(SHARED)),
        "fsaverage": (-coarse[nearest].conj(), np.full(163842, 0.3)),
    }
    for space, (place, r2) in cases.items():
        start, measured = time.process_time(), MeasuredMap(place, r2, 8.0)
        plane = plane_of(space, "R", len(place), Anatomy())
        flattened = time.process_time()
        new_areas(AreaFiles(SHARED, "01", space), plane, measured, propose(plane, "R", measured))
        print(f"{len(place):,} vertices: {time.process_time() - start:.1f} s, {flattened - start:.1f} s for the meshes")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    timing()
    real_participants()
    moved_group_maps()
