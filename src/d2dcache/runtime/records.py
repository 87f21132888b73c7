"""Arrays of records, whose fields kernels read and write as attributes."""

from typing import Any

import numpy as np


class _Record(np.void):  # type: ignore[misc]
    """Its fields are attributes in plain Python too, even those named like NumPy's own."""


def _field(name: str) -> property:
    def read(record: Any) -> Any:
        return record[name]

    def write(record: Any, value: Any) -> None:
        record[name] = value

    return property(read, write)


def records(fields: str, size: int | None = None) -> np.dtype[Any]:
    """Return the type of records with these fields, each given as name:type.

    Args:
        size: The bytes of a record, if it is to have more than its fields need.
    """
    names, formats = zip(*(field.split(":") for field in fields.split()), strict=True)
    for name in names:
        setattr(_Record, name, _field(name))
    description: Any = {"names": names, "formats": formats}
    if size is not None:
        description["itemsize"] = size
    return np.dtype((_Record, np.dtype(description, align=True)))


def padded(array: Any, length: int, fill: Any = 0) -> Any:
    """Return the array with at least so many rows. One that has them is returned as it is."""
    if len(array) >= length:
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    if fill != 0:
        longer[len(array) :] = fill
    return longer
