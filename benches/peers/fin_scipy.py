"""SciPy's optimizers on the full model. Both work in logarithms, where they are fastest."""

from functools import lru_cache
from typing import Any

import numpy as np
from fin_model import Fin, Vector
from scipy.optimize import least_squares, minimize


def gauss_newton(fin: Fin) -> Vector:
    @lru_cache(maxsize=1)
    def solved(logarithms: tuple[float, ...]) -> tuple[Any, Vector]:
        factors = fin.factor(fin.operator(np.exp(logarithms)))
        return factors, factors.solve(fin.load)

    def misfit(logarithms: Vector) -> Any:
        return fin.probes @ solved(tuple(logarithms))[1] - fin.readings

    def jacobian(logarithms: Vector) -> Any:
        factors, state = solved(tuple(logarithms))
        return fin.probes @ factors.solve(fin.loads_of_sensitivities(state)) * np.exp(logarithms)

    box = (np.log(fin.low), np.log(fin.high))
    return np.asarray(np.exp(least_squares(misfit, np.log(fin.start), jacobian, box).x))


def l_bfgs_b(fin: Fin) -> Vector:
    def cost_and_gradient(logarithms: Vector) -> tuple[float, Any]:
        factors = fin.factor(fin.operator(np.exp(logarithms)))
        state = factors.solve(fin.load)
        misfit = fin.probes @ state - fin.readings
        adjoint = factors.solve(fin.probes.T @ misfit)
        gradient = adjoint @ fin.loads_of_sensitivities(state) * np.exp(logarithms)
        return 0.5 * misfit @ misfit, gradient

    result = minimize(
        cost_and_gradient,
        np.log(fin.start),
        method="L-BFGS-B",
        jac=True,
        bounds=np.log(np.stack([fin.low, fin.high], axis=1)),
        options={"ftol": 0.0, "gtol": 1e-8},
    )
    return np.asarray(np.exp(result.x))
