"""pyMOR's reduced-basis trust region.

It gets a primal-dual surrogate, a bound made for a sum of squares, and a longer line search.
With its defaults it is slower on this problem.
"""

from typing import Any

import numpy as np
import pymor.bindings.scipy
from fin_model import Fin, Vector
from pymor.algorithms.tr import PrimalDualTRSurrogate, trust_region
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators import constructions as ops
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import MinThetaParameterFunctional, ProjectionParameterFunctional
from pymor.reductors.coercive import CoerciveRBReductor


def full_model(fin: Fin) -> Any:
    # pyMOR sorts parameters by name.
    coefficients = [1.0, *(ProjectionParameterFunctional(f"p{i}") for i in range(5))]
    matrices = [NumpyMatrixOperator(matrix) for matrix in [fin.fixed, *fin.terms]]
    operator = ops.LincombOperator(matrices, coefficients)
    states = operator.source
    square = ops.QuadraticFunctional(NumpyMatrixOperator((fin.probes.T @ fin.probes).tocsc()))
    cross = ops.VectorFunctional(states.from_numpy(fin.probes.T @ fin.readings))
    level = square.range.from_numpy(np.array([fin.readings @ fin.readings]))
    cost = ops.LincombOperator([square, cross, ops.ConstantOperator(level, states)], [0.5, -1, 0.5])
    model = StationaryModel(
        operator, states.from_numpy(fin.load), cost, output_d_mu_use_adjoint=True
    )
    model.enable_caching("memory")
    return model


def reduced_trust_region(fin: Fin) -> Vector:
    set_log_levels({"pymor": "ERROR"})
    pymor.bindings.scipy.splu = fin.factor
    model = full_model(fin)
    energy = NumpyMatrixOperator(fin.operator(fin.start))
    representers = energy.apply_inverse(energy.range.from_numpy(fin.probes.T.toarray()))
    gain = np.sqrt(np.linalg.norm(fin.probes @ representers.to_numpy(), 2))

    class Surrogate(PrimalDualTRSurrogate):
        def estimate_output_error(self, mu: Any) -> float:
            found = self.rom.compute(output=True, solution_error_estimate=True, mu=mu)
            shift = gain * found["solution_error_estimate"].item()
            return float(shift * (np.sqrt(abs(2 * found["output"].item())) + shift / 2))

    coercivity = MinThetaParameterFunctional(
        model.operator.coefficients, model.parameters.parse(fin.start)
    )
    reductor = CoerciveRBReductor(model, product=energy, coercivity_estimator=coercivity)
    point, _ = trust_region(
        model,
        Surrogate(reductor, fin.start.copy()),
        parameter_space=model.parameters.space(
            {f"p{i}": ends for i, ends in enumerate(zip(fin.low, fin.high))}
        ),
        initial_guess=fin.start.copy(),
        tol_criticality=1e-6,
        line_search_params={"maxiter": 40},
    )
    return np.asarray(point)
