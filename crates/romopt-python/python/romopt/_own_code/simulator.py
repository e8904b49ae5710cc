"""`model(**parameters)`, with or without `jacobian(**parameters)`."""

import numpy as np

from .._errors import InputError
from .._inputs import Array, is_sparse, reals
from .functions import Function

# Start values of zero or one hide many mistakes, so the first step is checked too.
CHECKED_CALLS = 2

# Each column may be off by this share, as beside an adaptive solver.
TOLERANCE = 0.02


class Simulator:
    def __init__(
        self,
        model: Function,
        jacobian: Function | None,
        shape: tuple[int, ...] | None,
        checks: bool,
    ) -> None:
        self._model = model
        self._jacobian = jacobian
        self._shape = shape
        self._checks_left = CHECKED_CALLS if checks else 0
        self._last: tuple[list[float], Array] = ([np.nan], np.empty(0))

    def declare(self, parameters: list[tuple[str, float, float]]) -> None:
        self._names = [name for name, _, _ in parameters]
        self._low = np.array([low for _, low, _ in parameters])
        self._high = np.array([high for _, _, high in parameters])

    def predict(self, point: list[float]) -> Array:
        if point != self._last[0]:
            result = self._model(**dict(zip(self._names, point)))
            self._last = (point, self._model.vector(result, self._shape))
            self._shape = self._shape or np.shape(result)
        return self._last[1]

    def linearize(self, point: list[float], free: list[int]) -> tuple[Array, Array] | None:
        """The predictions, and their Jacobian in the free parameters, row after row."""
        if self._jacobian is None:
            return None
        values = self.predict(point)
        if not np.isfinite(values).all():
            return values, np.zeros(values.size * len(free))
        result = self._jacobian(**dict(zip(self._names, point)))
        found = reals("the result of `jacobian`", result.toarray() if is_sparse(result) else result)
        columns = 1 if found.size == values.size else found.shape[-1] if found.ndim else 0
        if columns not in (len(point), len(free)) or found.size != values.size * columns:
            raise InputError(
                f"jacobian: returns the shape {found.shape}; return a row for each of the "
                f"{values.size} values, and a column for each of the {len(free)} free parameters"
            )
        found = found.reshape(values.size, columns)
        found = found[:, free] if columns == len(point) else found
        if not np.isfinite(found).all():
            at = ", ".join(f"{name} = {value}" for name, value in zip(self._names, point))
            raise InputError(f"jacobian: is not finite at {at}, where `{self._model.name}` is")
        if self._checks_left > 0:
            self._checks_left -= 1
            for index, column in zip(free, found.T):
                self._check(self._jacobian, point, index, column)
                self._last = (point, values)
        return values, found.ravel()

    def _check(self, jacobian: Function, point: list[float], index: int, column: Array) -> None:
        value = point[index]
        up, down = self._high[index] - value, value - self._low[index]
        step = min(abs(value) or 1, max(up, down)) * (1 if up >= down else -1)

        def along(length: float) -> Array:
            return self.predict([*point[:index], value + length * step, *point[index + 1 :]])

        jacobian.check_slope(self._model, along, step * column, TOLERANCE)
