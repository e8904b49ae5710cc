"""Data frames and other named columns, as the text that the command's reader of tables takes."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import InputError

Columns = list[tuple[str, NDArray[Any]]]

TIMES = {"t", "time"}

# Python sees Ctrl-C only between batches of so many.
ROWS = 20_000


def is_frame(value: object) -> bool:
    """Whether it is a frame of pandas or Polars, an Arrow table, or a structured array."""
    is_structured = isinstance(value, np.ndarray) and value.dtype.names is not None
    return is_structured or all(hasattr(type(value), name) for name in ("columns", "__len__"))


def is_columns(value: object) -> bool:
    """Whether it is a dict of columns, of which some may be one number."""
    if not isinstance(value, Mapping) or any(
        isinstance(own, str | Mapping) for own in value.values()
    ):
        return False
    return any(hasattr(own, "__len__") for own in value.values())


def has_labels(value: Any) -> bool:
    """Whether it is a series of pandas whose entries have names."""
    is_series = hasattr(value, "iloc") and value.ndim == 1
    return is_series and any(isinstance(label, str) for label in value.index)


def has_names(frame: Any) -> bool:
    """False for a frame that only numbers its columns, and so is a plain matrix."""
    return not hasattr(frame, "iloc") or any(isinstance(label, str) for label in frame.columns)


def columns_of(name: str, table: Any) -> Columns:
    if isinstance(table, np.ndarray):
        pairs = [(label, table[label]) for label in table.dtype.names or ()]
    elif isinstance(table, Mapping) or hasattr(table, "iloc"):
        pairs = [*index_of(table), *table.items()]
        indexes = [own.index for _, own in pairs if hasattr(own, "iloc")]
        if not all(own.equals(indexes[0]) for own in indexes):
            raise InputError(f"{name}: its series differ in their index; join them in a frame")
    else:
        pairs = [(own, table[own]) for own in getattr(table, "column_names", None) or table.columns]
    columns = [(str(label), array_of(values)) for label, values in pairs]
    count = next((len(values) for _, values in columns if values.ndim), 1)
    columns = [(label, own if own.ndim else own.repeat(count)) for label, own in columns]
    for label, values in columns:
        if values.shape != (count,):
            raise InputError(
                f"{name}: the column `{label}` has the shape {values.shape}; "
                "give each column one value for each row"
            )
    return columns


def array_of(column: Any) -> NDArray[Any]:
    # As arrays, the times of Polars and of Arrow would lose their zone.
    if getattr(getattr(column, "dtype", None), "time_zone", None):
        return np.array(column.to_list())
    if getattr(getattr(column, "type", None), "tz", None):
        return np.array(column.to_pylist())
    array: NDArray[Any] = np.asanyarray(column)
    return array


def index_of(frame: Any) -> list[tuple[Any, Any]]:
    """The levels of a pandas index that are data: those with names, and times."""
    if not hasattr(frame, "iloc"):
        return []
    index, labels = frame.index, {str(label).lower() for label in frame.columns}
    if index.names == [None] and index.dtype.kind in "fmM" and not labels & TIMES:
        return [("t", index)]
    named = [own for own in index.names if own is not None and own not in frame.columns]
    return [(own, index.get_level_values(own)) for own in named]


def cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    elif values.dtype.kind in "MS":
        values = values.astype(str)
    return ["" if str(own) in ("NaT", "<NA>") else own for own in values.tolist()]


def table(name: str, value: Any) -> _native.Input:
    columns = columns_of(name, value)
    text = io.StringIO()
    # In quotes, a name such as `#1` does not make its row a comment.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(label for label, _ in columns)
    for first in range(0, len(columns[0][1]) if columns else 0, ROWS):
        writer.writerows(zip(*(cells(values[first : first + ROWS]) for _, values in columns)))
    return _native.Input.content(name, text.getvalue().encode())


def by_position(name: str, value: Any) -> Any:
    """Refuses a series whose labels would be passed over in silence."""
    if has_labels(value):
        raise InputError(
            f"{name}: is read by position, and not by its labels; put it in order, "
            "and give its `to_numpy()`"
        )
    return value
