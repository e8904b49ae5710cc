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


def is_frame(value: object) -> bool:
    """Whether it is a frame of pandas or Polars, an Arrow table, or a structured array."""
    is_structured = isinstance(value, np.ndarray) and value.dtype.names is not None
    return is_structured or hasattr(type(value), "columns")


def is_columns(value: object) -> bool:
    """Whether it is a dict of columns."""
    if not isinstance(value, Mapping) or not value:
        return False
    return all(
        hasattr(own, "__len__") and not isinstance(own, str | Mapping) for own in value.values()
    )


def has_names(frame: Any) -> bool:
    """False for a frame that only numbers its columns, and so is a plain matrix."""
    return not hasattr(frame, "iloc") or any(isinstance(label, str) for label in frame.columns)


def columns_of(name: str, table: Any) -> Columns:
    if isinstance(table, np.ndarray):
        pairs = [(label, table[label]) for label in table.dtype.names or ()]
    elif isinstance(table, Mapping) or hasattr(table, "iloc"):
        pairs = [*index_of(table), *table.items()]
    else:
        pairs = [(own, table[own]) for own in getattr(table, "column_names", None) or table.columns]
    columns = [(str(label), np.asanyarray(values)) for label, values in pairs]
    for label, values in columns:
        if values.ndim != 1 or len(values) != len(columns[0][1]):
            raise InputError(
                f"{name}: the column `{label}` has the shape {values.shape}; "
                "give each column one value for each row"
            )
    return columns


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
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(label for label, _ in columns)
    writer.writerows(zip(*(cells(values) for _, values in columns)))
    return _native.Input.content(name, text.getvalue().encode())
