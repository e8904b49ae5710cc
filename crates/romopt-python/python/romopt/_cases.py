"""A dict as a case: its plain keys, and the values in it that stand for files."""

import datetime
import json
import numbers
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from . import _native, _tables
from ._errors import InputError, InputTypeError
from ._inputs import Path, is_path, is_sparse, matrix, path_of, reals, tensor
from ._meshes import is_mesh, mesh
from ._own_code import with_adapters
from ._results import Result

Case: TypeAlias = Path | Mapping[str, Any]
Start: TypeAlias = Path | Result | Mapping[str, float]

# An array is a list, as of sigmas or of cells, unless its key takes a file.
MATRICES = {"matrix", "vector", "observation", "data", "file", "initial_state", "initial_states"}
TABLES = {"sensors", "readings", "data", "turbines", "target", "input", "inputs", "start"}
ONLY_TABLES = {"sensors", "readings", "turbines"}
TENSORS = {"quadratic": 3, "bilinear": 3, "cubic": 4}

# Below these, users choose the names.
NAMED = {"parameters", "regions", "boundaries", "outputs", "actuators", "constraints", "contacts"}

DEEPEST = 20


@dataclass
class Settings:
    """The values of `set`, and the inputs that they or a case name."""

    values: list[tuple[str, Any]] = field(default_factory=list)
    inputs: dict[str, _native.Input] = field(default_factory=dict)

    def add(self, changes: Mapping[str, Any] | None) -> "Settings":
        if changes is not None and not isinstance(changes, Mapping):
            raise InputTypeError.of("set", "a dict", changes)
        for key, value in (changes or {}).items():
            # The command would look for it beside the case.
            value = os.path.abspath(value) if isinstance(value, os.PathLike) else value
            self.values.append((str(key), self.plain(str(key).split("."), value)))
        return self

    def plain(self, keys: list[str], value: Any) -> Any:
        """A value that a case file could hold, with a name in the place of each input."""
        name = ".".join(keys)
        if len(keys) > DEEPEST:
            raise InputError(f"{keys[0]}: is nested too deeply, or holds itself")
        if keys and (held := self.held(keys, value)) is not None:
            self.inputs[name] = held
            return name
        if isinstance(value, Mapping):
            value = with_mesh(name, value) if keys == ["mesh"] else value
            pairs = ((str(key), own) for key, own in value.items() if own is not None)
            return {key: self.plain([*keys, key], own) for key, own in pairs}
        if isinstance(value, datetime.date | datetime.time | np.datetime64):
            return str(value)
        if isinstance(value, datetime.timedelta):
            return value.total_seconds()
        if is_path(value):
            return path_of(name, value)
        if hasattr(value, "__array__"):
            value = np.asanyarray(_tables.by_position(name, value)).tolist()
        if isinstance(value, bool | int | float):
            return value
        if isinstance(value, Sequence):
            return [self.plain([*keys, str(k)], own) for k, own in enumerate(value, start=1)]
        raise InputTypeError.of(name, "a number, text, a list, a dict, an array or a table", value)

    def held(self, keys: list[str], value: Any) -> _native.Input | None:
        """The input that a value is, at this place in a case."""
        name = ".".join(keys)
        words = [key for key in keys if not key.isdigit()] or keys
        if isinstance(value, _native.Input):
            return value
        if isinstance(value, bytes):
            return _native.Input.content(name, value)
        if is_mesh(value):
            return mesh(name, value)
        if words[0] in NAMED:
            return None
        is_table = words[-1] in TABLES or (words[0] == "tables" and len(words) == 2)
        is_matrix = words[-1] in MATRICES or (words[0] == "system" and len(words) == 2)
        if _tables.is_frame(value):
            if _tables.has_names(value) and (words[-1] == "data" or not is_matrix):
                return _tables.table(name, value)
        elif is_table and _tables.is_columns(value):
            return _tables.table(name, value)
        elif is_table and not is_matrix and is_series_in_time(value):
            return _tables.table(name, value.to_frame())
        is_array = is_sparse(value) or (hasattr(value, "__array__") and np.ndim(value) > 0)
        if words[-1] in TENSORS and (is_array or is_numbers(value)):
            return tensor(name, value, TENSORS[words[-1]])
        # A list under this key holds several files.
        is_rows = is_numbers(value) and keys[-1] != "initial_states"
        if (is_matrix or words[-1] in ONLY_TABLES) and (is_array or is_rows):
            return matrix(name, value)
        if is_sparse(value) or (is_table and is_array and np.ndim(value) == 2):
            return matrix(name, value)
        return None


def is_numbers(value: object) -> bool:
    """Whether it is a list of numbers, or of rows of them."""
    if not isinstance(value, list | tuple) or not value:
        return False
    is_row = isinstance(value[0], np.ndarray) and value[0].ndim == 1
    return is_row or isinstance(value[0], numbers.Number) or is_numbers(value[0])


def is_series_in_time(value: Any) -> bool:
    return hasattr(value, "iloc") and value.name is not None and not _tables.has_labels(value)


def with_mesh(name: str, table: Mapping[str, Any]) -> Mapping[str, Any]:
    """The table of a mesh, in which one of meshio has taken its groups from the named fields."""
    if not is_mesh(table.get("file")):
        return table
    rest = dict(table)
    if rest.get("boundary_file") is not None:
        raise InputError(f"{name}.boundary_file: is for files; add those cells to the mesh")
    fields = rest.pop("region_field", None), rest.pop("boundary_field", None)
    return rest | {"file": mesh(f"{name}.file", table["file"], *fields)}


def source(
    job: _native.Job,
    case: Case | None,
    example: str | None,
    changes: Mapping[str, Any] | None,
    start: Start | None,
    checks: bool = True,
) -> tuple[_native.Source, Counter[str]]:
    """A case for this job, and the count of calls to each function in it."""
    settings, calls = Settings(), Counter[str]()
    if (case is None) == (example is None):
        raise InputError("case: give either a case, or the name of a built-in one as `example`")
    if example is not None:
        origin = _native.Source.example(str(example))
    elif isinstance(case, Mapping):
        origin = _native.Source.values(settings.plain([], with_adapters(job, case, calls, checks)))
    elif is_path(case):
        origin = _native.Source.file(path_of("case", case))
    else:
        raise InputTypeError.of("case", "a path or a dict", case)
    return origin.changed(settings.add(changes), fitted_values(start)), calls


def fitted_values(start: Start | None) -> _native.Input | None:
    if start is None:
        return None
    if is_path(start):
        return _native.Input.file(path_of("start", start))
    values = (
        start.parameters if isinstance(start, Result) and hasattr(start, "correlations") else start
    )
    if not isinstance(values, Mapping):
        raise InputTypeError.of("start", "a fit, its `parameters`, or its result.json", start)
    values = {str(key): reals(f"start.{key}", own).tolist() for key, own in values.items()}
    return _native.Input.content("start", json.dumps({"parameters": values}).encode())
