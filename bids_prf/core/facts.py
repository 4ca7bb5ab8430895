"""The base of all that is stored as JSON: typed in Python, with CamelCase keys in the file."""

import math
from collections.abc import Mapping
from typing import Any, Self

import msgspec
import numpy as np

from bids_prf.core.errors import DataError


def jsonable(value: Any) -> Any:
    """Convert facts to dictionaries, arrays to lists, and NaN, which JSON lacks, to null."""
    if isinstance(value, Facts):
        return value.as_json()
    if isinstance(value, (np.ndarray, np.generic)):
        return jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Facts(msgspec.Struct, rename="pascal"):
    """Some keys of a JSON object. Several classes may each read their own from one object."""

    @classmethod
    def read(cls, content: Mapping[str, Any], source: object) -> Self:
        """Check and take its keys. `source` names the file or the result in a message."""
        try:
            return msgspec.convert(content, cls)
        except msgspec.ValidationError as error:
            raise DataError(f"{source} is not as bids-prf wrote it: {error}. Restore it, or fit it again.") from None

    def as_json(self) -> dict[str, Any]:
        """Return it as a JSON object, without the fields that are None."""
        values = zip(self.__struct_encode_fields__, msgspec.structs.astuple(self), strict=True)
        return {key: jsonable(value) for key, value in values if value is not None}
