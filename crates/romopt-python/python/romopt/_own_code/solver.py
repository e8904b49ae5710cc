"""`solver(matrix)`, which returns a function that solves, or an object with such a `solve`."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, InputTypeError
from .._inputs import Array
from .functions import Function

# A residual may be this share of the right-hand side, beside the round-off of a direct solver.
TOLERANCE = 1e-8
ROUND_OFF = 1e-13


class Solver:
    def __init__(self, solver: Function) -> None:
        self._solver = solver

    def factor(
        self, values: Array, rows: NDArray[np.uintp], starts: NDArray[np.uintp]
    ) -> "Factors":
        from scipy.sparse import csc_matrix

        size = len(starts) - 1
        return Factors(self._solver, csc_matrix((values, rows, starts), shape=(size, size)))


class Factors:
    def __init__(self, solver: Function, matrix: Any) -> None:
        self._solver = solver
        self._matrix = matrix
        # Each row counts by its own size, or one with a penalty would hide all others.
        self._sizes = abs(matrix)
        largest = self._sizes.max(axis=1).toarray().ravel()
        self._scales = 1 / np.where(largest > 0, largest, 1)
        # The user's code may scale or reorder its own in place.
        made = solver(matrix.copy())
        solve = getattr(made, "solve", made)
        if not callable(solve):
            raise InputTypeError.of("the result of `solver`", "a function, or have `solve`", made)
        self._solve = Function("solver.solve", solve, solver.calls)

    @cached_property
    def _transposed(self) -> "Factors | None":
        """None if the matrix is symmetric."""
        asymmetry = abs(self._matrix - self._matrix.T).max(axis=1).toarray().ravel()
        if np.all(self._scales * asymmetry <= ROUND_OFF):
            return None
        return Factors(self._solver, self._matrix.T.tocsc())

    def solve(self, loads: Array, is_transposed: bool) -> Array:
        """The right-hand sides follow each other, and so do the solutions."""
        factors = (is_transposed and self._transposed) or self
        for load in loads.reshape(-1, self._matrix.shape[0]):
            if load.any():
                load[:] = factors._solved(load)
        return loads

    def _solved(self, load: Array) -> Array:
        # At a norm of one, an absolute tolerance in the user's solver acts as a relative one.
        size = np.linalg.norm(load)
        found = self._solve.vector(self._solve(load / size), load.shape)
        found *= size
        residual, round_off = (
            np.linalg.norm(self._scales * own) / np.linalg.norm(self._scales * load)
            for own in (self._matrix @ found - load, ROUND_OFF * (self._sizes @ abs(found)))
        )
        if not residual <= TOLERANCE + round_off:
            raise InputError(
                f"solver: leaves a relative residual of {residual:.1e}, and results and their "
                f"bounds need {TOLERANCE:.0e} or less; tighten its tolerance"
            )
        return found
