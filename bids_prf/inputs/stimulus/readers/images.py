"""Entries with `images`: a photograph for each trial, named by a column of the events file."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError, Problems
from bids_prf.core.stimulus import Event, Stimulus
from bids_prf.inputs.stimulus.luminance import centred_on, to_luminance
from bids_prf.inputs.stimulus.readers.movies import open_picture
from bids_prf.inputs.stimulus.request import StimulusRequest
from bids_prf.io.text import reading

MAX_ASPECT = 4.0
_MOST_LISTED = 5
_USUAL_DURATION = 1.0  # seconds, for a trial that states none; as in Kay et al. (2008)


def _located(request: StimulusRequest, name: str) -> tuple[str, Path]:
    path = request.named_by_events(name)
    return path.relative_to(request.given.pictures or request.root / "stimuli").as_posix(), path


def _trials(request: StimulusRequest) -> list[tuple[Event, Path]]:
    """List the trials by onset. An event's name is its file under stimuli/, and its type is `test` or `training`."""
    entry, column = request.entry, request.entry.images or ""
    if request.events is None:
        raise DataError(f"{request.run} has no events file. It must name each trial's image in the column {column}.")
    table = request.given.table(request.events, ["onset"])
    table = table.only([row for row, name in enumerate(table.texts(column)) if name])
    if not len(table):
        raise DataError(f"{table.path} names no image in its column {column} ({entry.origin}).")
    onsets = request.event_onsets(table)
    stated = table.numbers("duration") if "duration" in table else np.zeros(len(table))
    durations = np.where(stated > 0, stated, _USUAL_DURATION) / entry.speed
    types = table.texts("trial_type") if "trial_type" in table else [""] * len(table)
    trials, located = [], cache(partial(_located, request))
    for name, onset, duration, trial_type in zip(table.texts(column), onsets, durations, types, strict=True):
        if onset > request.seconds + request.tr:  # the entry's onset or speed moved it past the end
            continue
        label, path = located(name)
        kind = "test" if trial_type.casefold() == entry.test_trial_type.casefold() else "training"
        trials.append((Event(float(onset), float(duration), label, kind), path))
    if not trials:
        raise DataError(f"{entry.origin}: with its onset and speed, every trial falls after {request.run}.")
    return sorted(trials, key=lambda trial: trial[0].onset)


def aspects(paths: Sequence[Path]) -> list[float]:
    """Read each picture's height over its width. The first few that cannot be opened are reported together."""
    problems, found = Problems(), []
    for path in paths:
        with problems.collect(), open_picture(path) as image:
            found.append(image.height / image.width)
            if not 1 / MAX_ASPECT <= found[-1] <= MAX_ASPECT:
                raise DataError(f"{path} has {image.width} × {image.height} pixels. Crop it to at most 4 to 1.")
        if len(problems.errors) == _MOST_LISTED:
            break
    problems.raise_any()
    return found


def unit_pixels(pixels: Array, where: object) -> Array:
    """Scale pixels to 0 to 1, by the range of their type."""
    if pixels.dtype.kind in "ui":
        pixels = pixels / np.float32(255 if pixels.dtype.itemsize == 1 else 65535)
    if not (pixels.min() >= 0 and pixels.max() <= 1):
        raise DataError(f"{where} has values outside its range. Use 8 or 16 bits, or floating point from 0 to 1.")
    return pixels


def read_pixels(path: Path) -> Array:
    """Read a picture as (rows, columns) or (rows, columns, channels), from 0 to 1."""
    with open_picture(path) as image, reading(path, "a picture"):
        if image.mode == "F" or image.mode.startswith("I"):
            return unit_pixels(np.asarray(image), path)
        if image.has_transparency_data:
            return unit_pixels(np.asarray(image.convert("RGBA")), path)
        mode = "L" if image.mode in ("1", "L") else "RGB"
        return unit_pixels(np.asarray(image.convert(mode)), path)


def presentation(request: StimulusRequest) -> dict[str, float]:
    """Say how images were put on the screen; NaN is not given. A fitted model keeps it for new images."""
    entry = request.entry
    if entry.background is not None and not 0 <= entry.background <= 255:
        raise DataError(f"{entry.origin}: for images, background is a grey level from 0 to 255.")
    return {
        "width": entry.full_width(),
        "height": entry.height or np.nan,
        "gamma": request.photographs.gamma,
        "background": np.nan if entry.background is None else entry.background / 255,
        "down": -1 if entry.row0 == "bottom" else 1,
        "across": -1 if entry.column0 == "right" else 1,
    }


def as_shown(pixels: Array, shown: dict[str, float], count: int, side: float) -> Array:
    """Draw an image as luminance on a square of `count` pixels and `side` degrees. It spans the entry's width."""
    background = None if np.isnan(shown["background"]) else shown["background"]
    image, fill = to_luminance(pixels[:: int(shown["down"]), :: int(shown["across"])], shown["gamma"], background)
    height = shown["width"] * image.shape[0] / image.shape[1] if np.isnan(shown["height"]) else shown["height"]
    return centred_on(image, (count, count), (height / side, shown["width"] / side), fill)


def read_images(paths: Sequence[Path], shown: dict[str, float], count: int) -> tuple[Array, float]:
    """Read images as (images, count, count), on the smallest square that holds them all; and its degrees."""
    width, height = shown["width"], shown["height"]
    side = max(width, width * max(aspects(paths)) if np.isnan(height) else height)
    frames = np.empty((len(paths), count, count), np.float32)
    for frame, path in zip(frames, paths, strict=True):
        frame[:] = as_shown(read_pixels(path), shown, count, side)
    return frames, side


def files(request: StimulusRequest) -> list[Path]:
    """List the events file, then the images that it names."""
    images = dict.fromkeys(path for _, path in _trials(request))
    return [request.events or Path(), *images]


def check(request: StimulusRequest) -> None:
    """Refuse an entry whose images cannot be opened."""
    presentation(request)
    aspects(files(request)[1:])


def read(request: StimulusRequest) -> Stimulus:
    """Read each distinct image once, with a showing for each trial."""
    trials, shown = _trials(request), presentation(request)
    numbers = {path: number for number, path in enumerate(dict.fromkeys(path for _, path in trials))}
    shapes, width = aspects(list(numbers)), shown["width"]
    frames, side = read_images(list(numbers), shown, request.photographs.pixels)
    events = tuple(event for event, _ in trials)
    notes = [f"{sum(e.trial_type == 'test' for e in events)} test trials", f"display gamma {shown['gamma']:g}"]
    doubts: tuple[str, ...] = ()
    if max(shapes) > 1.01 * min(shapes) and not request.entry.height:
        doubts = (f"The images differ in shape. Each was taken to be {width:g}° wide, and centred.",)
    index = np.array([numbers[path] for _, path in trials])
    onsets, durations = np.array([(event.onset, event.duration) for event in events]).T
    return Stimulus(
        frames, index, onsets, durations, side, side, "images", events=events, notes=tuple(notes), doubts=doubts
    )
