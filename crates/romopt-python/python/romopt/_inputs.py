"""Arrays and sparse matrices, where the command takes files."""

import contextlib
import io
import os
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import InputError, InputTypeError

Array: TypeAlias = NDArray[np.float64]
Path: TypeAlias = str | os.PathLike[str]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def path_of(name: str, value: Any) -> str:
    if not is_path(value):
        raise InputTypeError.of(name, "a path", value)
    return os.fsdecode(value)


def is_sparse(value: object) -> bool:
    # Who has such a matrix has imported its module.
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(value))


def numbers(name: str, value: Any) -> NDArray[Any]:
    """An array of real or complex doubles. It is a copy only if the type differs."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name}: has masked entries; fill them, or leave them out")
    try:
        array = np.asarray(value)
    except ValueError as fault:
        raise InputError(f"{name}: is no array: {fault}") from None
    if array.dtype == object and hasattr(value, "iloc"):
        # The nullable types of pandas come as objects.
        with contextlib.suppress(TypeError, ValueError):
            array = value.to_numpy(dtype=float, na_value=np.nan)
    if array.dtype.kind not in "biufc":
        held = f"an array of {array.dtype}" if array.ndim else type(value).__name__
        raise InputTypeError(f"{name}: must be an array of numbers, not {held}")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def reals(name: str, value: Any) -> Array:
    array = numbers(name, value)
    if array.dtype.kind == "c":
        raise InputTypeError(f"{name}: must be real, not complex")
    return array


def check_finite(name: str, array: NDArray[Any]) -> None:
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name}: entry {place} is not a finite number; replace it")


def matrix(name: str, value: Any) -> _native.Input:
    """A file, a sparse matrix, or an array of one or two dimensions."""
    if is_path(value):
        return _native.Input.file(path_of(name, value))
    if is_sparse(value):
        return sparse(name, value) if value.ndim == 2 else matrix(name, value.toarray())
    array = numbers(name, value)
    if array.ndim not in (1, 2):
        raise InputError(f"{name}: has the shape {array.shape}; give it one or two dimensions")
    if array.dtype.kind == "c":
        saved = io.BytesIO()
        np.save(saved, array)
        return _native.Input.content(name, saved.getvalue())
    array = array[:, np.newaxis] if array.ndim == 1 else array
    # The kernels need one axis whose entries are neighbors.
    if not (array.flags.aligned and array.itemsize in array.strides and min(array.strides) >= 0):
        array = array.copy(order="K")
    return _native.Input.dense(name, array)


def sparse(name: str, value: Any) -> _native.Input:
    if value.dtype.kind == "c":
        saved = io.BytesIO()
        sys.modules["scipy.sparse"].save_npz(saved, value.tocsc(), compressed=False)
        return _native.Input.content(name, saved.getvalue())
    # Entries that come by columns need no sorting.
    entries = value.tocsc().tocoo(copy=False)
    rows, columns = (np.ascontiguousarray(own, np.int64) for own in (entries.row, entries.col))
    values = np.ascontiguousarray(reals(name, entries.data))
    return _native.Input.sparse(name, entries.shape, rows, columns, values)


def tensor(name: str, value: Any, order: int) -> _native.Input:
    """An array with so many indices, dense or sparse, as the text of a `.tns` file."""
    array = value if is_sparse(value) else reals(name, value)
    if array.ndim != order:
        raise InputError(f"{name}: has the shape {array.shape}; give it {order} dimensions")
    if is_sparse(value):
        entries = value.tocoo()
        places, values = entries.coords, reals(name, entries.data)
    else:
        places = np.nonzero(array)
        values = array[places]
    # A zero in the last corner tells the shape.
    rows = [*zip(*(own.tolist() for own in places), values.tolist())]
    rows.append((*(side - 1 for side in array.shape), 0.0))
    lines = (" ".join([*(str(index + 1) for index in row[:-1]), repr(row[-1])]) for row in rows)
    return _native.Input.content(name, "\n".join(lines).encode() + b"\n")
