"""Further inputs of `--analysis encoding`: the user's own amplitudes, and the library of images."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_prf.analyses.encoding.facts import EncodingExtras
from bids_prf.analyses.encoding.options import EncodingOptions
from bids_prf.analyses.fit_plan import FitPlan
from bids_prf.anatomy import atlas
from bids_prf.core.arrays import Array, batches
from bids_prf.core.errors import DataError, MissingInputError
from bids_prf.core.options import flag
from bids_prf.inputs.stimulus.readers import images
from bids_prf.inputs.stimulus.readers.movies import natural_order, picture_files
from bids_prf.io import array_files
from bids_prf.io.geometry import Geometry, Volume
from bids_prf.io.images import read_header, read_rows

MAX_LIBRARY = 5000
_GLMSINGLE = ("betasmd", "modelmd")  # its names for the amplitudes, in Python and in MATLAB
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_VALUES_A_READ = 20_000_000


def _amplitude_files(plan: FitPlan, options: EncodingOptions) -> list[tuple[Path, str | None]]:
    pattern = options.amplitudes
    return atlas.expand(str(pattern), plan.entities["sub"]) if pattern else []


def _library_files(options: EncodingOptions) -> list[Path]:
    if (folder := options.library) is None:
        return []
    if not folder.is_dir():
        raise MissingInputError(f"{flag('--image-library', folder)} is not a folder. Check the path.")
    if not 2 <= len(paths := picture_files([folder])) <= MAX_LIBRARY:
        raise DataError(f"{flag('--image-library', folder)} holds {len(paths):,} pictures. Give 2 to {MAX_LIBRARY:,}.")
    return paths


def extra_files(plan: FitPlan, options: EncodingOptions) -> list[Path]:
    """List the files of amplitudes and of the library, and check that the library's pictures can be opened."""
    library = _library_files(options)
    images.aspects(library)
    return [path for path, _ in _amplitude_files(plan, options)] + library


def _from_image(path: Path, hemi: str | None, part: object, where: Array) -> Array:
    header = read_header(path, hemi)
    if not header.part.matches(part):
        raise DataError(f"{path} has {header.part}, but the runs have {part}. Give amplitudes in the runs' space.")
    return read_rows(path, header, where)


def _from_array(path: Path, part: object, size: int, where: Array) -> Array:
    variables = array_files.read_variables(path)
    names = [name for name in variables if name.rpartition(".")[2] in _GLMSINGLE]
    names = names or [name for name in variables if array_files.split_cell(name)[1] is None]
    if len(names) != 1:
        raise DataError(f"{path} must hold one array, or GLMsingle's betasmd or modelmd. It has: {', '.join(names)}.")
    variable = variables[names[0]]
    *space, trials = variable.shape or (0,)
    expected = part.shape if isinstance(part, Volume) else (size,)
    if [n for n in space if n != 1] != [n for n in expected if n != 1]:
        raise DataError(
            f"{path} has the shape {variable.shape}. Expected {' × '.join(map(str, expected))} locations, then trials."
        )
    everywhere = (slice(None),) * len(space)
    pieces = (variable.read((*everywhere, some)) for some in batches(trials, max(1, _VALUES_A_READ // size)))
    return np.hstack([piece.reshape(size, -1, order="F")[where].astype(np.float32) for piece in pieces])


def _amplitudes(found: list[tuple[Path, str | None]], geometry: Geometry) -> Array:
    """Read the amplitudes, (locations, trials). Several files are joined in the order of their names."""
    parts = []
    for part, _, where in geometry.spans():
        own = [(path, hemi) for path, hemi in found if part.hemi is None or hemi == part.hemi]
        if not own:
            raise DataError(
                f"{flag('--amplitudes')} names no file for hemisphere {part.hemi}. Put {{hemi}} into the path."
            )
        pieces = []
        for path, hemi in sorted(own, key=lambda file: natural_order(file[0])):
            if path.suffix.lower() in _ARRAY_SUFFIXES:
                pieces.append(_from_array(path, part, part.size, where))
            else:
                pieces.append(_from_image(path, hemi, part, where))
        parts.append(np.hstack(pieces))
    if len({part.shape[1] for part in parts}) > 1:
        raise DataError(f"{found[0][0]}: the hemispheres have different numbers of trials. Give the same for both.")
    return np.concatenate(parts)


def read_extras(plan: FitPlan, options: EncodingOptions) -> EncodingExtras:
    """Read how images were shown, the user's amplitudes and the library."""
    request = plan.runs[0].request
    assert request is not None
    extras = EncodingExtras(images.presentation(request))
    if found := _amplitude_files(plan, options):
        extras = replace(extras, amplitudes=_amplitudes(found, plan.geometry))
    if paths := _library_files(options):
        library, side = images.read_images(paths, dict(extras.presentation), options.pixels)
        extras = replace(extras, library=library, library_side=side)
    return extras
