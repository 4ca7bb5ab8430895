"""CIFTI headers. Parsing or writing the 91,282 indices takes far longer than the data, so each is done once."""

import hashlib
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import nibabel as nib
import numpy as np

from bids_prf.core.arrays import Array
from bids_prf.core.errors import DataError

Value = TypeVar("Value")

_CIFTI_CODE = 32  # of the NIfTI extension that holds the XML
_DENSE_SERIES, _DENSE_SCALARS = 3002, 3006  # NIfTI intent codes
_DIMENSION = "Matrix/MatrixIndicesMap[@AppliesToMatrixDimension='{}']"
_axes: dict[bytes, Any] = {}


def _read_header(path: Path) -> tuple[Any, bytes]:
    with path.open("rb") as stream:
        header = nib.Nifti2Header.from_fileobj(stream)
    return header, next(bytes(each.content) for each in header.extensions if each.get_code() == _CIFTI_CODE)


def _proxy(path: Path, header: Any) -> Any:
    count, size = header.get_data_shape()[4:6]
    slope, intercept = header.get_slope_inter()
    layout = ((size, count), header.get_data_dtype(), header.get_data_offset(), slope or 1.0, intercept or 0.0)
    return nib.arrayproxy.ArrayProxy(str(path), layout, mmap=False, order="C")


def cifti_values(path: Path) -> Any:
    """Open a CIFTI file's values alone, as a proxy of (grayordinates, values)."""
    return _proxy(path, _read_header(path)[0])


def plain_rows_offset(path: Path) -> int | None:
    """Find the byte at which a CIFTI file's values start, if they are this machine's float32 and need no scaling."""
    proxy = cifti_values(path)
    return int(proxy.offset) if (proxy.dtype, proxy.slope, proxy.inter) == (np.dtype(np.float32), 1, 0) else None


def remember_axis(axis: Any) -> None:
    """Keep an axis that was read from a file, for other files with the same grayordinates."""
    if xml := getattr(axis, "xml_as_read", None):
        if len(_axes) > 8:
            _axes.clear()
        _axes.setdefault(hashlib.sha1(xml).digest(), axis)


def open_cifti(path: Path) -> tuple[Any, Any, float | None]:
    """Open a CIFTI file: its brain-model axis, a proxy of (grayordinates, values), and its step in seconds."""
    header, xml = _read_header(path)
    matrix = ElementTree.fromstring(xml.rstrip(b"\x00"))
    rows, columns = (matrix.find(_DIMENSION.format(number)) for number in (0, 1))
    if rows is None or columns is None or columns.get("IndicesMapToDataType") != "CIFTI_INDEX_TYPE_BRAIN_MODELS":
        raise DataError(f"{path} is not a dense CIFTI file. Give a .dtseries.nii, .dscalar.nii or .dlabel.nii.")
    as_read = ElementTree.tostring(columns)
    if (axis := _axes.get(hashlib.sha1(as_read).digest())) is None:
        axis = nib.load(path).header.get_axis(1)
        axis.xml_as_read = as_read  # it travels with the axis, to whoever writes
        remember_axis(axis)
    step = float(rows.get("SeriesStep", 0)) * 10 ** int(rows.get("SeriesExponent", 0))
    return axis, _proxy(path, header), step if step and rows.get("SeriesUnit", "").upper() == "SECOND" else None


def cached_by_identity(function: Callable[[Any], Value]) -> Callable[[Any], Value]:
    """Remember a function's values for the last few brain-model axes, which are too slow to hash or compare."""
    recent: deque[tuple[Any, Value]] = deque(maxlen=4)

    def cached(axis: Any) -> Value:
        for known, value in recent:
            if known is axis:
                return value
        recent.append((axis, function(axis)))
        return recent[-1][1]

    return cached


@cached_by_identity
def _grayordinates_xml(axis: Any) -> bytes:
    return bytes(getattr(axis, "xml_as_read", None) or axis.to_mapping(1).to_xml())


def write_cifti(path: Path, axis: Any, values: Array, names: Sequence[str], tr: float | None) -> None:
    """Write `values` of (len(names), grayordinates): a dense series if there is a TR, else dense scalars."""
    rows = nib.cifti2.SeriesAxis(0, tr, len(values)) if tr else nib.cifti2.ScalarAxis(names)
    xml = b'<CIFTI Version="2"><Matrix>%b%b</Matrix></CIFTI>' % (rows.to_mapping(0).to_xml(), _grayordinates_xml(axis))
    image = nib.Nifti2Image(values.reshape(1, 1, 1, 1, *values.shape), None)
    if tr:
        image.header.set_intent(_DENSE_SERIES, name="ConnDenseSeries")
    else:
        image.header.set_intent(_DENSE_SCALARS, name="ConnDenseScalar")
    image.header.extensions.append(nib.nifti1.Nifti1Extension(_CIFTI_CODE, xml))
    with path.open("wb") as stream:
        image.to_stream(stream)
