"""A user's own code as the full model. Each adapter checks what that code returns."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _native, _tables
from .._errors import InputError
from .._inputs import is_path, reals
from .functions import Function
from .simulator import Simulator
from .solver import Solver
from .stepper import Stepper


def with_adapters(
    job: _native.Job, given: Mapping[str, Any], calls: Counter[str], checks: bool
) -> dict[str, Any]:
    """The case with an input in the place of its functions."""
    case = dict(given)
    if case.get("problem") == "affine":
        if solver := Function.take(case, "solver", calls):
            case["solver"] = job.solver(Solver(solver))
    elif case.get("problem") == "function":
        jacobian = Function.take(case, "jacobian", calls)
        checks = bool(case.pop("check_derivatives", True)) and checks
        shape = flatten_data(case)
        for key in ("model", "residuals"):
            if model := Function.take(case, key, calls):
                case[key] = job.simulator(Simulator(model, jacobian, shape, checks))
    elif case.get("problem") == "control" and isinstance(case.get("system"), Mapping):
        case["system"] = with_stepper(job, dict(case["system"]), calls, checks)
    return case


def flatten_data(case: dict[str, Any]) -> tuple[int, ...] | None:
    """Makes vectors of the data and their sigmas, and returns the shape that they had."""
    objective = case.get("objective")
    if not isinstance(objective, Mapping):
        return None
    data: Any = objective.get("data")
    sigma: Any = objective.get("sigma")
    if data is None or is_path(data) or _tables.is_frame(data) or _tables.is_columns(data):
        return None
    if not (hasattr(data, "iloc") and hasattr(sigma, "iloc") and data.index.equals(sigma.index)):
        _tables.by_position("objective.sigma", sigma)
    data = reals("objective.data", data)
    case["objective"] = {**objective, "data": data.ravel()}
    if sigma is not None and (sigma := reals("objective.sigma", sigma)).ndim > 0:
        try:
            case["objective"]["sigma"] = np.broadcast_to(sigma, data.shape).ravel()
        except ValueError:
            fault = f"has the shape {sigma.shape}, which does not fit the data's {data.shape}"
            raise InputError(f"objective.sigma: {fault}") from None
    return tuple(data.shape)


def with_stepper(
    job: _native.Job, system: dict[str, Any], calls: Counter[str], checks: bool
) -> dict[str, Any]:
    step = Function.take(system, "step", calls, "system.")
    if step is None:
        return system
    adjoint, tangent, rate = (
        Function.take(system, key, calls, "system.") for key in ("adjoint", "tangent", "rate")
    )
    checks = bool(system.pop("check_derivatives", True)) and checks
    initial, shape = system.get("initial"), None
    if initial is not None and not is_path(initial):
        initial = reals("system.initial", initial)
        system["initial"], shape = initial.ravel(), initial.shape
    adapter = Stepper(step, adjoint, tangent, rate, shape, checks)
    return system | {"step": job.stepper(adapter, adjoint is not None, rate is not None)}
