"""`step(t, x, u, dt)`, with any of `adjoint`, `tangent` and `rate`."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs import Array
from .functions import Function

# A term of the equation is only a small part of a step's derivative, which is near the identity.
TOLERANCE = 1e-6
TRANSPOSE_TOLERANCE = 1e-5

# The cube root of round-off, which suits a central difference.
DIFFERENCE = 6e-6


Pair = tuple[Array, Array]


def size_of(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


class Span:
    """The box of the states, or the controls, that a run has visited. Checks stay inside it, and so
    have each entry's own scale, and respect its bounds."""

    def __init__(self) -> None:
        self.low: Any = np.inf
        self.high: Any = -np.inf

    def add(self, values: Array) -> None:
        self.low, self.high = np.minimum(self.low, values), np.maximum(self.high, values)

    def inward(self, values: Array) -> Any:
        """The way to the further side."""
        up, down = self.high - values, self.low - values
        return np.where(up >= -down, up, down)


class Stepper:
    def __init__(
        self,
        step: Function,
        adjoint: Function | None,
        tangent: Function | None,
        rate: Function | None,
        shape: tuple[int, ...] | None,
        checks: bool,
    ) -> None:
        self._step, self._adjoint, self._tangent, self._rate = step, adjoint, tangent, rate
        self._shape = shape
        self._checks = checks
        self._adjoints = self._tangents = 0
        self._spans = Span(), Span()
        self._random = np.random.default_rng(0)

    def declare(self, time_step: float) -> None:
        self._time_step = time_step

    def step(self, time: float, state: Array, control: Array) -> Array:
        result = self._step(time, self._shaped(state), control, self._time_step)
        return self._state(self._step, result, state)

    def rate(self, time: float, state: Array, control: Array) -> Array:
        assert self._rate is not None
        return self._state(self._rate, self._rate(time, self._shaped(state), control), state)

    def tangent(
        self, time: float, state: Array, control: Array, change: Array, push: Array
    ) -> Array:
        if self._tangent is not None:
            x, u, dx, du = (own.copy() for own in (state, control, change, push))
            result = self._tangent(time, self._shaped(x), u, self._time_step, self._shaped(dx), du)
            found = self._state(self._tangent, result, state)
            self._tangents += 1
            if self._checks and self._tangents.bit_count() == 1:
                self._check_transpose(time, (state, control), (change, push), found)
            return found
        # A state of zero has no scale, but its change has one.
        size = size_of(state) or min(size_of(change), 1) or 1
        share = max(size_of(change) / size, size_of(push) / (size_of(control) or 1))
        if share == 0:
            return change
        length = DIFFERENCE / share
        ahead = self.step(time, state + length * change, control + length * push)
        behind = self.step(time, state - length * change, control - length * push)
        if np.isfinite(ahead + behind).all():
            return (ahead - behind) / (2 * length)
        # One side lies beyond where the step is defined.
        here = self.step(time, state, control)
        return np.where(np.isfinite(ahead), ahead - here, here - behind) / length

    def adjoint(
        self, time: float, state: Array, control: Array, weights: Array
    ) -> tuple[Array, Array]:
        if self._checks:
            self._adjoints += 1
            for span, values in zip(self._spans, (state, control)):
                span.add(values)
            # Checks at the powers of two reach late sweeps too, and cost next to nothing.
            if self._adjoints.bit_count() == 1:
                self._check(time, state, control)
        return self._pulled_back(time, state, control, weights)

    def _pulled_back(
        self, time: float, state: Array, control: Array, weights: Array
    ) -> tuple[Array, Array]:
        adjoint = self._adjoint
        assert adjoint is not None
        pair = adjoint(time, self._shaped(state), control, self._time_step, self._shaped(weights))
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{adjoint.name}: must return a pair, for the state and the control")
        return self._state(adjoint, pair[0], state), adjoint.vector(pair[1], control.shape)

    def _check(self, time: float, state: Array, control: Array) -> None:
        assert self._adjoint is not None
        widths = self._spans[0].high - self._spans[0].low
        # An entry that has not moved, or only by round-off, has no scale of its own.
        sizes = np.maximum(widths, 1e-6 * abs(state))
        sizes = np.maximum(sizes, 1e-12 * size_of(sizes) or 1)
        weights = self._random.uniform(0.5, 1, state.size) / sizes
        slopes = self._pulled_back(time, state.copy(), control.copy(), weights.copy())
        for part, values in enumerate((state, control)):
            shares = self._random.uniform(0.3, 1, values.size)
            change = shares * self._spans[part].inward(values)

            def along(length: float) -> Any:
                moved = [state.copy(), control.copy()]
                moved[part] += length * change
                return weights * self.step(time, *moved)

            self._adjoint.check_slope(self._step, along, slopes[part] @ change, TOLERANCE)

    def _check_transpose(self, time: float, at: Pair, along: Pair, found: Array) -> None:
        """Refuses a result of the user's tangent that the adjoint contradicts."""
        weights = self._random.uniform(0.5, 1, found.size) * np.where(found < 0, -1, 1)
        slopes = self._pulled_back(time, at[0].copy(), at[1].copy(), weights.copy())
        terms = np.concatenate([slopes[0] * along[0], slopes[1] * along[1], -weights * found])
        if abs(terms.sum()) > TRANSPOSE_TOLERANCE * abs(terms).sum():
            raise InputError(
                "system.tangent: is not the transpose of `system.adjoint`; correct one of them, "
                "or leave the tangent out"
            )

    def _shaped(self, state: Array) -> Array:
        return state if self._shape is None else state.reshape(self._shape)

    def _state(self, function: Function, result: Any, like: Array) -> Array:
        return function.vector(result, like.shape if self._shape is None else self._shape)
