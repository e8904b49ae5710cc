"""A user's function, and the check of a derivative against it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, InputTypeError
from .._inputs import Array, reals

# Noise spoils a short difference and curvature a long one, and neither's scale is known.
LENGTHS = (1e-5, 1e-3, 1e-7, 1e-9, 1e-11, 1e-13, 1e-1)

# A difference whose own error may be above this share of it proves nothing.
MOST_DOUBT = 0.02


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
        self, of: "Function", along: Callable[[float], Array], slope: Any, tolerance: float
    ) -> None:
        """Refuses this derivative of a function if a sound difference `along` a line disagrees.

        A `slope` that is one number is that of the sum of the function's values.
        """
        first = along(0.0)
        # For each length, the doubt in its difference and then its error, as shares.
        trials = []
        is_flat = True
        for length in LENGTHS:
            near, far = along(length) - first, along(2 * length) - first
            found = (2 * near - 0.5 * far) / length
            noise = (abs(far - 2 * near) + 10 * np.finfo(float).eps * abs(first)) / length
            is_flat = is_flat and not near.any() and not far.any()
            if np.ndim(slope) == 0:
                found, noise = found.sum(), noise.sum()
            size = max(np.linalg.norm(found), np.linalg.norm(slope))
            if size == 0:
                return
            doubt, error = np.linalg.norm(noise) / size, np.linalg.norm(found - slope) / size
            if error <= tolerance:
                return
            # A rounded function is flat at short lengths.
            if doubt <= MOST_DOUBT and (near.any() or (is_flat and length == LENGTHS[-1])):
                trials.append((float(doubt), float(error)))
        # Rounding can make one difference look sound by chance.
        soundest = sorted(trials)[:2]
        if soundest and all(error > tolerance + 10 * doubt for doubt, error in soundest):
            raise InputError(
                f"{self.name}: is off by a relative {soundest[0][1]:.1e} from differences of "
                f"`{of.name}`, so the result would be wrong; correct it, leave it out, or tighten "
                f"the tolerances in `{of.name}`. If that has kinks or single precision, put "
                '`"check_derivatives": False` beside it'
            )


def long(shape: tuple[int, ...]) -> list[int]:
    return [side for side in shape if side != 1]
