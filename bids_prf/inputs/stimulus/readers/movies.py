"""Movies stored as pictures: numbered files, GIF and TIFF pages, and video."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError
from bids_prf.io.text import reading, require_file

PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".gif", ".webp")
# The demuxer is named, so that a file cannot pose as a playlist and point elsewhere.
VIDEOS = {".mp4": "mov", ".m4v": "mov", ".mov": "mov", ".avi": "avi", ".mkv": "matroska", ".webm": "matroska"}
MAX_SIDE = 8192
MAX_FRAMES = 500_000
_SHORTEST_SERIES = 20  # frames; no run has fewer


@dataclass(frozen=True)
class Movie:
    """An opened movie of any format, whose frames are read on demand."""

    path: Path
    count: int
    shape: tuple[int, ...]  # rows, columns
    read: Callable[[Sequence[int]], Iterator[Array]]  # frames by rising number: (rows, columns) or with 3 colours
    lossy: bool = False
    durations: Array | None = None  # of each frame, as the file records them
    notes: tuple[str, ...] = ()
    axes: str = "tyx"  # the order in which the file's axes were read
    is_array: bool = False
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        refuse_oversized(self.path, self.count, self.shape)


def refuse_oversized(path: Path, count: int, shape: Sequence[int]) -> None:
    """Refuse a movie that is empty, or past the limits."""
    if not (0 < count <= MAX_FRAMES and min(shape) > 1 and max(shape) <= MAX_SIDE):
        raise DataError(
            f"{path} has {count:,} frames of {' × '.join(map(str, shape))} pixels. "
            f"A movie may have 1 to {MAX_FRAMES:,} frames, of 2 to {MAX_SIDE} pixels a side."
        )


def open_picture(path: Path) -> Any:
    """Open a picture with Pillow, which reads its header alone until pixels are asked for."""
    from PIL import Image

    require_file(path)
    with reading(path, "a picture"):
        image = Image.open(path, formats=("PNG", "JPEG", "BMP", "TIFF", "GIF", "WEBP"))
    refuse_oversized(path, 1, image.size)
    return image


def _pixels(image: Any) -> Array:
    if image.mode in ("L", "F") or image.mode.startswith("I"):
        return np.asarray(image)
    if not image.has_transparency_data:
        return np.asarray(image.convert("L" if image.mode == "1" else "RGB"))
    pixels = np.asarray(image.convert("RGBA"))
    return pixels[..., :3] * (pixels[..., 3:] / np.float32(255))


def natural_order(path: Path | str) -> list[Any]:
    """Make a sort key that puts frame_2 before frame_10."""
    return [int(piece) if i % 2 else piece.lower() for i, piece in enumerate(re.split(r"(\d+)", str(path)))]


def picture_files(paths: Sequence[Path]) -> list[Path]:
    """List the pictures among files and folders in numeric order, without hidden ones."""
    found = [item for path in paths for item in (path.iterdir() if path.is_dir() else [path])]
    return sorted((p for p in found if p.suffix.lower() in PICTURES and p.name[0] != "."), key=natural_order)


def _several_series(files: Sequence[Path]) -> tuple[str, ...]:
    """Doubt a movie whose files are numbered anew under several names, as when a folder holds every run's frames."""
    series = Counter(re.sub(r"\d+(?=\D*$)", "*", str(path.with_suffix(""))) for path in files)
    if len(series) < 2 or min(series.values()) < _SHORTEST_SERIES:
        return ()
    folder = os.path.commonpath(list(series))
    names = ", ".join(os.path.relpath(name, folder) for name in list(series)[:4])
    return (
        f"The frames in {folder} form {len(series)} series ({names}), which are all played in each run. If each is "
        "one run's, give every run its own, as with {run} in the path.",
    )


def picture_sequence(paths: Sequence[Path]) -> Movie:
    """Open a movie that has a file for each frame."""
    files = picture_files(paths)
    if not files:
        raise DataError(f"{paths[0]}: expected one movie file, or pictures of its frames ({', '.join(PICTURES)}).")
    with open_picture(files[0]) as first:
        size, lossy = first.size, first.format == "JPEG"

    def read(numbers: Sequence[int]) -> Iterator[Array]:
        for path in (files[number] for number in numbers):
            with open_picture(path) as image, reading(path, "a picture"):
                if image.size != size:
                    raise DataError(f"{path} has {image.size} pixels, but {files[0].name} has {size}. Use one size.")
                yield _pixels(image)

    path = files[0].parent if len(files) > 1 else files[0]
    return Movie(path, len(files), size[::-1], read, lossy, doubts=_several_series(files))


def paged_picture(path: Path) -> Movie:
    """Open a movie whose frames are the pages of one picture, as in GIF and TIFF."""
    with open_picture(path) as image, reading(path, "a picture"):
        count, shape = getattr(image, "n_frames", 1), image.size[::-1]
        timed = "duration" in image.info
        refuse_oversized(path, count, shape)
        durations = []
        if timed:
            for number in range(count):
                image.seek(number)
                durations.append(image.info.get("duration", 0) / 1000)

    def read(numbers: Sequence[int]) -> Iterator[Array]:
        with open_picture(path) as image, reading(path, "a picture"):
            for number in numbers:
                image.seek(number)
                yield _pixels(image)

    return Movie(path, count, shape, read, durations=np.array(durations) if timed and min(durations) > 0 else None)


def video(path: Path) -> Movie:
    """Open a video file."""
    import av

    require_file(path)
    demuxer = VIDEOS[path.suffix.lower()]
    with reading(path, "a video"), path.open("rb") as file, av.open(file, "r", format=demuxer) as container:
        stream = container.streams.video[0]
        shape, rate = (stream.codec_context.height, stream.codec_context.width), float(stream.average_rate or 0)
        count = sum(packet.size > 0 for packet in container.demux(stream))

    def read(numbers: Sequence[int]) -> Iterator[Array]:
        wanted = set(numbers)
        with reading(path, "a video"), path.open("rb") as file, av.open(file, "r", format=demuxer) as container:
            for number, frame in enumerate(container.decode(video=0)):
                if number in wanted:
                    wanted.remove(number)
                    yield frame.to_ndarray(format="rgb24")
                if not wanted:
                    return
            raise ValueError("it ends early")

    return Movie(path, count, shape, read, True, np.full(count, 1 / rate) if rate else None)
