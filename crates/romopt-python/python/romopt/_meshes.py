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
    blocks = []
    for block in value.cells:
        if block.type.startswith(("poly", "VTK_")):
            raise InputError(f"{name}: cells of the type `{block.type}` are not supported")
        if len(block.data) and not 0 <= block.data.min() <= block.data.max() < len(points):
            raise InputError(f"{name}: a cell of the type `{block.type}` has a node that it lacks")
        blocks.append((block.dim, np.ascontiguousarray(block.data, np.uintp)))
    groups = tagged(name, value, region_field, boundary_field or region_field)
    node_sets = [(str(label), np.asarray(own).tolist()) for label, own in value.point_sets.items()]
    return _native.Input.mesh(name, points, blocks, groups + sets(value, groups), node_sets)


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


def sets(value: Any, others: list[Group]) -> list[Group]:
    """The groups of the `cell_sets`. One that bears the name of another joins it."""
    firsts = np.cumsum([0, *(len(block.data) for block in value.cells)])
    known = {label: number for number, label, _ in others}
    unused = max((number for number, _, _ in others), default=0) + 1
    groups: list[Group] = []
    for label, parts in value.cell_sets.items():
        members = [
            first + np.asarray(part, np.int64)
            for first, part in zip(firsts, parts)
            if part is not None
        ]
        if members and not str(label).startswith("gmsh:"):
            number = known.get(label, unused + len(groups))
            groups.append((number, str(label), np.concatenate(members).astype(np.uintp)))
    return groups
