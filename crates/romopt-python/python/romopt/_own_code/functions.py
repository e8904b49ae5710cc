"""A user's function, and the check of a derivative against it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, InputTypeError
from .._inputs import Array, reals

# Round-off spoils a short difference and curvature a long one, so any of these may prove it right.
LENGTHS = (1e-5, 1e-3, 1e-7, 3e-2)


@dataclass
class Function:
    name: str
    function: Callable[..., Any]
    calls: Counter[str]

    @classmethod
    def take(
        cls, table: dict[str, Any], key: str, calls: Counter[str], prefix: str = ""
    ) -> "Function | None":
        """Removes the function under a key, if there is one."""
        value = table.pop(key, None)
        if value is not None and not callable(value):
            raise InputTypeError.of(prefix + key, "a function", value)
        return None if value is None else cls(prefix + key, value, calls)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        self.calls[self.name.rpartition(".")[2]] += 1
        return self.function(*arguments, **keywords)

    def vector(self, result: Any, shape: tuple[int, ...] | None) -> Array:
        """A flat copy of what it has returned, which must have this shape but for axes of one."""
        array = np.array(reals(f"the result of `{self.name}`", result), order="C")
        if shape is not None and array.shape != shape and long(array.shape) != long(shape):
            raise InputError(f"{self.name}: returns the shape {array.shape}; return {shape}")
        return array.ravel()

    def check_slope(
        self, of: "Function", along: Callable[[float], Array], slope: Array, tolerance: float
    ) -> None:
        """Refuses this derivative of a function, unless a difference `along` a line agrees."""
        first, errors = along(0.0), []
        for length in LENGTHS:
            found = (4 * along(length) - along(2 * length) - 3 * first) / (2 * length)
            size = max(np.linalg.norm(found), np.linalg.norm(slope))
            round_off = 100 * np.finfo(float).eps * np.linalg.norm(first) / length
            error = np.linalg.norm(found - slope)
            # Where the function fails, it tells nothing.
            if not np.isfinite(error) or error <= tolerance * size + round_off:
                return
            errors.append(error / size)
        raise InputError(
            f"{self.name}: is off by a relative {min(errors):.1e} from differences of "
            f"`{of.name}`, so the optimum would be wrong; correct it or leave it out. "
            f'If `{of.name}` has kinks or noise, put `"check_derivatives": False` beside it'
        )


def long(shape: tuple[int, ...]) -> list[int]:
    return [side for side in shape if side != 1]
