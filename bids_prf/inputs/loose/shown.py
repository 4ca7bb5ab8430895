"""The stimulus that a function of the Python API is given, as arrays or as any file that the command line reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, UsageError
from bids_prf.core.stimulus import Stimulus
from bids_prf.inputs.loose import naming
from bids_prf.inputs.loose.given import is_path
from bids_prf.inputs.loose.stimuli import LooseStimulus, volumes_within
from bids_prf.inputs.stimulus.entries import Entry, first_match
from bids_prf.inputs.stimulus.kinds import read_stimulus
from bids_prf.inputs.stimulus.movie import build_stimulus
from bids_prf.inputs.stimulus.options import StimulusOptions
from bids_prf.inputs.stimulus.screenshots import full_scale


def _array_stimulus(aperture: Array, duration: float, reading: StimulusOptions) -> Stimulus:
    top, onset = float(aperture.max()), reading.onset or 0.0
    if not (np.isfinite(top) and top > 0 and aperture.min() >= -0.1 * top):
        raise DataError("The aperture must be finite, 0 where there is no stimulus, and positive somewhere.")
    if reading.radius is None:
        raise UsageError("Give radius: the degrees from the aperture's centre to its left or right edge.")
    scale, width = np.float32(full_scale(top)), 2 * reading.radius
    stimulus = build_stimulus(
        lambda: ((frame / scale, onset + k * duration, duration) for k, frame in enumerate(aperture)),
        width,
        width * aperture.shape[1] / aperture.shape[2],
        reading.pixels,
        reading.frames,
        duration,
    )
    lines = ("aperture[:, :, ::-1]", "aperture[:, ::-1]")
    return replace(stimulus, onset=onset, mirror_lines=lines, transpose_line="aperture.transpose(0, 2, 1)")


def _frame_duration(frames: int, shape: tuple[int, ...], tr: float, reading: StimulusOptions) -> float:
    """Work out the seconds a frame of an array, for data of (locations, volumes)."""
    given, volumes = reading.frame_duration, shape[1]
    if given is None and shape[0] == frames != volumes:
        raise DataError(
            f"The aperture has {frames} frames, and the data of shape {shape} look like (time, locations). Give "
            "their transpose or, if they are (locations, time), give frame_duration."
        )
    duration = given or volumes * tr / frames
    whole = given is not None or frames % volumes == 0 or volumes % frames == 0
    if not whole or (reading.onset is None and abs(duration * frames - volumes * tr) > tr):
        raise DataError(
            f"The aperture has {frames} frames and the data {volumes} volumes. Check that time is the aperture's "
            "first axis and the data's last, or give frame_duration and onset."
        )
    return duration


class GivenStimulus:
    """An array (time, rows, columns), a movie's file or a stimulus file; or a list of arrays or movies, one a run."""

    def __init__(self, aperture: Any, reading: StimulusOptions) -> None:
        several = (
            isinstance(aperture, (list, tuple)) and aperture and (is_path(aperture[0]) or np.ndim(aperture[0]) == 3)
        )
        self._items, self._several, self._reading = list(aperture) if several else [aperture], several, reading

    @cached_property
    def _files(self) -> LooseStimulus | None:
        if not all(map(is_path, self._items)):
            return None
        paths = tuple(Path(item).expanduser().absolute() for item in self._items)
        if paths[0].suffix.lower() == ".toml" and len(paths) == 1:
            return LooseStimulus(replace(self._reading, file=paths[0]))
        return LooseStimulus(replace(self._reading, aperture=paths[0]), paths)

    @cached_property
    def _arrays(self) -> list[Array]:
        if others := self._reading.movie_keys.keys() - {"frame_duration", "onset"}:
            raise UsageError(f"{min(others)} is for a movie's file. An array is (time, rows, columns), row 0 on top.")
        arrays = [np.asarray(item) for item in self._items]
        if wrong := [movie.shape for movie in arrays if movie.ndim != 3 or not movie.size]:
            raise DataError(f"Expected the aperture as (time, rows, columns), or as a path; got the shape {wrong[0]}.")
        return arrays

    def suitability(self, volumes: int, tr: float | None) -> int:
        """Say how well a run of this length suits it: 0 not at all, 1 possibly, 2 with one frame a volume."""
        if self._files:
            return self._files.suitability(volumes, tr)
        counts = [len(movie) for movie in self._arrays]
        return 2 if volumes in counts else int(any(count % volumes == 0 or volumes % count == 0 for count in counts))

    def _entries(self, files: LooseStimulus, runs: Sequence[Mapping[str, str]]) -> list[Entry]:
        """Find each run's entry. The cells of a cell array go to the entry's runs in the order of their numbers."""
        entries, chosen = files.matched(runs), dict[int, Entry]()
        taken = [first_match(entries, run) for run in runs]
        if None in taken:
            raise DataError(
                f"No entry of {self._items[0]} matches run {taken.index(None) + 1}, {runs[taken.index(None)]}."
            )
        for entry in (entry for entry in entries if entry in taken):
            members = sorted(
                (n for n, own in enumerate(taken) if own is entry), key=lambda n: int(runs[n].get("run", 0))
            )
            cells = files.by_cell(entry, runs[members[0]])
            if len(cells) not in (1, len(members)):
                raise DataError(f"{entry.aperture} has {len(cells)} movies for {len(members)} runs. Choose with cell.")
            chosen |= {number: cells[position % len(cells)] for position, number in enumerate(members)}
        return [chosen[number] for number in range(len(runs))]

    def _from_files(
        self, files: LooseStimulus, volumes: Sequence[int], trs: Sequence[float], names: Sequence[str], subject: str
    ) -> list[Stimulus]:
        runs = [{"sub": subject} | own for own in naming.run_entities(names, None, files.tasks)]
        known: dict[object, Stimulus] = {}
        found = []
        for number, (entry, count, tr, run) in enumerate(
            zip(self._entries(files, runs), volumes, trs, runs, strict=True)
        ):
            key = (repr(entry), count, tr, number if "{" in (entry.aperture or "") + (entry.sequence or "") else None)
            if key not in known:
                known[key] = read_stimulus(files.request(entry, count, tr, run, f"run {number + 1}"))
            found.append(known[key])
        return found

    def for_runs(
        self, shapes: Sequence[tuple[int, ...]], trs: Sequence[float], names: Sequence[str] = (), subject: str = "01"
    ) -> list[Stimulus]:
        """Read it for runs of these shapes, (locations, volumes). `names` are those of their files."""
        if self._files:
            volumes = [shape[1] for shape in shapes]
            return self._from_files(self._files, volumes, trs, names or [""] * len(shapes), subject)
        if self._several and len(self._arrays) != len(shapes):
            raise DataError(f"There are {len(shapes)} runs and {len(self._arrays)} of aperture. Give one, or one each.")
        known: dict[tuple[int, float], Stimulus] = {}
        found = []
        for number, (shape, tr) in enumerate(zip(shapes, trs, strict=True)):
            position = number if self._several else 0
            duration = _frame_duration(len(self._arrays[position]), shape, tr, self._reading)
            if (key := (id(self._items[position]), duration)) not in known:
                known[key] = _array_stimulus(self._arrays[position], duration, self._reading)
            found.append(known[key])
        return found

    def alone(self, tr: float, volumes: int | None = None) -> tuple[Stimulus, int]:
        """Read one movie for a run that has no data, and count its volumes. By default the run ends with the movie."""
        if self._files:
            if len(runs := self._files.kinds_of_run()) > 1:
                raise UsageError(
                    f"{self._items[0]} holds {len(runs)} stimuli. Give one; of a cell array, choose a cell."
                )
            request = self._files.timed(*runs[0], tr, volumes)
            return read_stimulus(request), request.volumes
        if len(self._arrays) > 1:
            raise UsageError("Give one aperture at a time.")
        movie, reading = self._arrays[0], self._reading
        if volumes is not None:
            return _array_stimulus(movie, _frame_duration(len(movie), (0, volumes), tr, reading), reading), volumes
        duration = reading.frame_duration or tr
        volumes = volumes_within((reading.onset or 0.0) + len(movie) * duration, tr)
        return _array_stimulus(movie, duration, reading), volumes
