"""The meshes of meshio, with their groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import InputError, InputTypeError
from ._inputs import check_finite, is_path, path_of, reals

# A number, a name if it has one, and its elements, counted through all blocks.
Group = tuple[int, str | None, NDArray[np.uintp]]


def is_mesh(value: object) -> bool:
    return all(hasattr(value, name) for name in ("points", "cells", "cell_sets"))


def mesh(
    name: str, value: Any, region_field: str | None = None, boundary_field: str | None = None
) -> _native.Input:
    """A file, or a mesh whose groups are its sets, Gmsh's physical groups, or those fields."""
    if is_path(value):
        return _native.Input.file(path_of(name, value))
    if not is_mesh(value):
        raise InputTypeError.of(name, "a path or a mesh of meshio", value)
    given = reals(f"{name}.points", value.points)
    if given.ndim != 2 or not 1 <= given.shape[1] <= 3:
        raise InputError(f"{name}.points: has the shape {given.shape}; give a row for each node")
    check_finite(f"{name}.points", given)
    points = np.zeros((len(given), 3))
    points[:, : given.shape[1]] = given
    if not value.cells:
        raise InputError(f"{name}: has no cells")
    is_from_gmsh = any(str(label).startswith("gmsh:") for label in value.cell_data)
    blocks = []
    for block in value.cells:
        if block.type.startswith(("poly", "VTK_")):
            raise InputError(f"{name}: cells of the type `{block.type}` are not supported")
        nodes = indices(f"{name}.cells", block.data, len(points), dimensions=2)
        # meshio reorders all types of Gmsh but these two.
        is_as_read = block.type == "pyramid14" or (block.type == "wedge18" and is_from_gmsh)
        blocks.append((block.dim, nodes, not is_as_read))
    groups = tagged(name, value, region_field, boundary_field or region_field)
    groups += sets(name, value, groups)
    node_sets = [
        (str(label), indices(f"{name}.point_sets.{label}", own, len(points)).tolist())
        for label, own in value.point_sets.items()
    ]
    return _native.Input.mesh(name, points, blocks, groups, node_sets)


def indices(name: str, given: Any, count: int, dimensions: int = 1) -> NDArray[np.uintp]:
    """Indices of so many things, from those or from a mask."""
    array = np.asarray(sorted(given) if isinstance(given, set) else given)
    if array.dtype == bool and array.shape == (count,):
        array = np.flatnonzero(array)
    is_whole = array.dtype.kind in "iuf" and np.all(array == np.round(array))
    if array.ndim != dimensions or not is_whole or np.any((array < 0) | (array >= count)):
        raise InputError(f"{name}: must be an array of whole numbers from 0 to {count - 1}")
    return np.ascontiguousarray(array, np.uintp)


def tagged(name: str, value: Any, of_regions: str | None, of_boundaries: str | None) -> list[Group]:
    """The groups that whole numbers on the cells give."""
    dimensions = np.concatenate([np.full(len(block.data), block.dim) for block in value.cells])
    physical = "gmsh:physical" if "gmsh:physical" in value.cell_data else None
    labels = {
        (int(own[0]), int(own[1])): str(label)
        for label, own in value.field_data.items()
        if physical and np.shape(own) == (2,)
    }
    highest = int(dimensions.max())
    groups: list[Group] = []
    for dimension, asked in ((highest, of_regions), (highest - 1, of_boundaries)):
        field = asked or physical
        if field is None:
            continue
        if field not in value.cell_data:
            raise InputError(f"{name}: has no cell data `{field}`, but {list(value.cell_data)}")
        tags = np.concatenate([np.ravel(own) for own in value.cell_data[field]])
        if tags.shape != dimensions.shape or np.any(tags != np.round(tags)):
            raise InputError(f"{name}: `{field}` must have one whole number for each cell")
        for tag in np.unique(tags[dimensions == dimension]).astype(int).tolist():
            members = np.flatnonzero((tags == tag) & (dimensions == dimension)).astype(np.uintp)
            if field != physical:
                groups.append((tag, None, members))
            # Gmsh's zero stands for no group.
            elif tag != 0:
                groups.append((tag, labels.get((tag, dimension)), members))
    return groups


def sets(name: str, value: Any, others: list[Group]) -> list[Group]:
    """The groups of the `cell_sets`. One that bears the name of another joins it."""
    counts = [len(block.data) for block in value.cells]
    firsts = np.cumsum([0, *counts], dtype=np.uintp)
    known = {label: number for number, label, _ in others}
    unused = max((number for number, _, _ in others), default=0) + 1
    groups: list[Group] = []
    for label, parts in value.cell_sets.items():
        if str(label).startswith("gmsh:"):
            continue
        members = [
            first + indices(f"{name}.cell_sets.{label}, for each block of cells", part, count)
            for first, count, part in zip(firsts, counts, parts)
            if part is not None
        ]
        if members:
            number = known.get(label, unused + len(groups))
            groups.append((number, str(label), np.concatenate(members)))
    return groups
