"""`step(t, x, u, dt)`, with any of `adjoint`, `tangent` and `rate`."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs import Array
from .functions import Function

# A term of the equation is only a small part of a step's derivative, which is near the identity.
TOLERANCE = 1e-6

# The cube root of round-off, which suits a central difference.
DIFFERENCE = 6e-6


def size_of(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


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
        self._adjoints = 0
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
            shaped = self._shaped(state), control, self._time_step, self._shaped(change), push
            return self._state(self._tangent, self._tangent(time, *shaped), state)
        share = max(
            size_of(change) / (size_of(state) or 1), size_of(push) / (size_of(control) or 1)
        )
        if share == 0:
            return change
        length = DIFFERENCE / share
        ahead = self.step(time, state + length * change, control + length * push)
        behind = self.step(time, state - length * change, control - length * push)
        return (ahead - behind) / (2 * length)

    def adjoint(
        self, time: float, state: Array, control: Array, weights: Array
    ) -> tuple[Array, Array]:
        self._adjoints += 1
        # Checks at the powers of two reach late steps too, and cost next to nothing.
        if self._checks and self._adjoints.bit_count() == 1:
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
        weights = self._random.uniform(0.5, 1, state.size)
        slopes = self._pulled_back(time, state.copy(), control.copy(), weights.copy())
        for part, (values, slope) in enumerate(zip((state, control), slopes)):
            # Along the slope's own signs, the terms of the sum do not cancel.
            signs = np.where(slope < 0, -1, 1) if part == 0 else 1
            direction = signs * (size_of(values) or 1) * self._random.uniform(0.3, 1, values.size)

            def along(length: float) -> Array:
                moved = [state.copy(), control.copy()]
                moved[part] += length * direction
                return np.array([weights @ self.step(time, *moved)])

            self._adjoint.check_slope(self._step, along, np.array([slope @ direction]), TOLERANCE)

    def _shaped(self, state: Array) -> Array:
        return state if self._shape is None else state.reshape(self._shape)

    def _state(self, function: Function, result: Any, like: Array) -> Array:
        return function.vector(result, like.shape if self._shape is None else self._shape)
