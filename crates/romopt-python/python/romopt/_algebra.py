"""The jobs on plain matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _native, _tables
from ._errors import InputError
from ._inputs import Path, check_finite, is_path, is_sparse, matrix, reals
from ._job import flags, started
from ._meshes import mesh as mesh_input
from ._results import Pod, Solution


def pod(
    snapshots: Any,
    *,
    modes: int | None = None,
    energy: float | None = None,
    tolerance: float | None = None,
    gap: float | None = None,
    weight: Any = None,
    mesh: Any = None,
    snapshot_weights: Any = None,
    equal_weights: bool = False,
    center: bool = False,
    snapshots_in: str | None = None,
    field: str | Sequence[str] | None = None,
    skip_columns: int | None = None,
    header: bool | None = None,
    memory: int | str | None = None,
    method: str | None = None,
    out: Path | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Pod:
    """Finds the modes that best describe some snapshots.

    Args:
        snapshots: A matrix or a data frame of all; a list with an array or a path for each; or the
            path of a file, a series or a folder. An array of doubles is read in place, in C or
            Fortran order, unless `center` or `snapshot_weights` changes it.
        modes: The most modes.
        energy: The fraction of the energy to keep. Without another limit, it is 0.9999.
        tolerance: The relative error to which the snapshots are rebuilt.
        gap: Goes on past those two until a singular value is this many times the next.
        weight: The inner product: a mass matrix, or its diagonal.
        mesh: The snapshots' mesh, which gives a mass matrix.
        snapshot_weights: One for each snapshot. In a series, the default is its share of the time.
        equal_weights: Whether such a series has equal weights instead.
        center: Whether to remove the mean snapshot first.
        snapshots_in: `"rows"` or `"columns"`. By default the longer axis is taken for space.
        field: The field on a mesh, the array of an archive, or a table's columns.
        skip_columns: How many leading columns of a table are no data.
        header: Whether a table's first row of numbers is a header.
        memory: Files larger than this are streamed. The default is `"1G"`.
        method: `"exact"`, `"snapshots"`, `"lanczos"`, `"randomized"` or `"streaming"`. By default
            it picks the fastest, and checks its result.

    `out`, `threads` and `progress` are as for `run`.
    """
    options = flags(
        modes=modes,
        energy=energy,
        tolerance=tolerance,
        gap=gap,
        equal_weights=equal_weights,
        center=center,
        snapshots_in=snapshots_in,
        field=",".join(field) if isinstance(field, list | tuple) else field,
        skip_columns=skip_columns,
        header=None if header is None else "yes" if header else "no",
        memory=memory,
        method=method,
    )
    weights = [
        None if weight is None else matrix("weight", weight),
        None if mesh is None else mesh_input("mesh", mesh),
        None if snapshot_weights is None else matrix("snapshot_weights", snapshot_weights),
    ]
    with started(out, threads, progress) as job:
        return Pod(job.native.pod(snapshot_inputs(snapshots), weights, options), job.notes)


def snapshot_inputs(snapshots: Any) -> list[_native.Input]:
    if _tables.is_frame(snapshots) and _tables.has_names(snapshots):
        return [_tables.table("snapshots", snapshots)]
    if not isinstance(snapshots, list | tuple):
        return [matrix("snapshots", snapshots)]
    if not snapshots:
        raise InputError("snapshots: the list is empty")
    inputs = []
    for index, snapshot in enumerate(snapshots):
        name = f"snapshots[{index}]"
        if not is_path(snapshot):
            snapshot = reals(name, snapshot)
            if snapshot.ndim == 0:
                raise InputError(f"{name}: is a number; give an array for each snapshot")
            check_finite(name, snapshot)
            snapshot = snapshot.ravel()
        inputs.append(matrix(name, snapshot))
    return inputs


def solve(
    a: Any,
    b: Any,
    *,
    tolerance: float | None = None,
    method: str | None = None,
    grid: Sequence[int] | None = None,
    fields: int | None = None,
    interleaved: bool = False,
    out: Path | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solves the sparse system `a @ x = b`, real or complex.

    Args:
        a: A square matrix, or its file.
        b: A vector, or a matrix with a right-hand side in each column. `x` has its shape.
        tolerance: The relative residual, and the relative error in each field. The default is 1e-6.
        method: `"multigrid"`, `"msss"` or `"direct"`. By default it takes the likely fastest, and
            the next if that fails.
        grid: The points along each axis, the fastest first. By default the pattern tells.
        fields: The unknowns at each point.
        interleaved: Whether those of a point are neighbors, and not stacked field after field.

    `out`, `threads` and `progress` are as for `run`.
    """
    sides = None if grid is None else "x".join(map(str, np.ravel(grid)))
    options = flags(
        tolerance=tolerance, method=method, grid=sides, fields=fields, interleaved=interleaved
    )
    with started(out, threads, progress) as job:
        result = Solution(job.native.solve(matrix("a", a), matrix("b", b), options), job.notes)
    shape = None if is_path(b) else b.shape if is_sparse(b) else np.shape(b)
    if shape is not None and len(shape) == 2:
        result.x = result.x if result.x.shape == shape else result.x.T
    elif result.x.shape[1] == 1:
        result.x = result.x[:, 0]
    result._warn_unless_converged()
    return result
