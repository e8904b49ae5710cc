"""Own code whose variables have awkward sizes: right results, and checks that are not fooled."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import cg, splu

import romopt

X = np.linspace(0, 5, 30)
NOISE = np.random.default_rng(0).uniform(-1, 1, 30)


def decay(a, k, c):
    return a * np.exp(-k * X) + c


def decay_jacobian(a, k, c):
    return np.column_stack([decay(1, k, 0), -X * decay(a, k, 0), np.ones(30)])


def wave(a, t0):
    return a * np.sin(2 * np.pi * (2020 + X - t0))


def wave_jacobian(a, t0):
    return np.column_stack([wave(1, t0), -2 * np.pi * a * np.cos(2 * np.pi * (2020 + X - t0))])


def fit_case(model, data, start, **more):
    parameters = {name: {"start": value} for name, value in start.items()}
    case = {"problem": "function", "model": model, "parameters": parameters}
    return case | {"objective": {"data": data}} | more


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize(
    "model, jacobian, truth, sigma, start",
    [
        (decay, decay_jacobian, [1e-9, 0.7, 3e-10], 1e-11, dict(a=1, k=1, c=1)),
        (decay, decay_jacobian, [1e-7, 0.7, 3e-8], 1e-9, dict(a=1, k=1, c=1)),
        (decay, decay_jacobian, [2, 0.7, 1], 0.02, dict(a=2, k=1, c=1e-12)),
        (decay, decay_jacobian, [2, 0.7, 1], 0.02, dict(a=2, k=1, c=1e-8)),
        (decay, decay_jacobian, [2, 0.7, 1e5], 0.02, dict(a=1, k=1, c=1e5)),
        (wave, wave_jacobian, [1, 2020.2], 0.02, dict(a=0.9, t0=2020.15)),
    ],
)
def test_a_fit_has_the_exact_optimum_and_errors(model, jacobian, truth, sigma, start, has_jacobian):
    # Noise at right angles to the Jacobian leaves the optimum at the truth.
    basis, triangle = np.linalg.qr(jacobian(*truth))
    noise = sigma * (NOISE - basis @ (basis.T @ NOISE))
    errors = np.linalg.norm(np.linalg.inv(triangle), axis=1) * np.linalg.norm(noise)
    errors /= (30 - len(truth)) ** 0.5
    given = jacobian if has_jacobian else None
    fit = romopt.run(fit_case(model, model(*truth) + noise, start, jacobian=given))
    assert np.all(abs(fit.solution - truth) < 0.3 * errors) and fit.iterations < 50
    assert_allclose(list(fit.standard_errors.values()), errors, rtol=0.02)


def test_a_large_parameter_hides_no_wrong_column():
    case = fit_case(decay, decay(2, 0.7, 1e5) + 0.02 * NOISE, dict(a=1, k=1, c=1e5))
    assert romopt.taylor_test(case | {"jacobian": decay_jacobian})
    case["jacobian"] = lambda **own: decay_jacobian(**own) * [1, 2, 1]
    assert not romopt.taylor_test(case)
    with pytest.raises(romopt.InputError, match="jacobian: is off"):
        romopt.run(case)


@pytest.mark.filterwarnings("ignore::romopt.ConvergenceWarning")
def test_an_exact_jacobian_may_stand_beside_an_adaptive_solver():
    def solved(a, k, c):
        return solve_ivp(lambda t, y: -k * y, (0, 5), [a], t_eval=X).y[0] + c

    case = fit_case(solved, decay(2, 0.7, 1) + 0.02 * NOISE, dict(a=1, k=1, c=0))
    assert_allclose(
        romopt.run(case | {"jacobian": decay_jacobian}).solution, [2, 0.7, 1], rtol=0.02
    )


def step(t, x, u, dt):
    return x + dt * (u - x**3)


def adjoint(t, x, u, dt, w):
    return w * (1 - 3 * dt * x**2), dt * w


def control_case(step, control, **system):
    return {
        "problem": "control",
        "system": {"step": step, "initial": [0, 0.5], "controls": 2} | system,
        "time": {"end": 2, "steps": 10},
        "control": control,
        "objective": {"target": 1},
    }


def least_cost(changes=None):
    return romopt.run(
        control_case(step, {"min": 0, "max": 1.2}, adjoint=adjoint), set=changes
    ).objective


@pytest.mark.parametrize("ratio", [1e3, 1e8])
def test_controls_may_differ_in_scale(ratio):
    def scaled(t, x, u, dt):
        return step(t, x, u / [1, ratio], dt)

    found = romopt.run(control_case(scaled, {"min": 0, "max": [1.2, 1.2 * ratio]}))
    assert_allclose(found.objective, least_cost(), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::romopt.ConvergenceWarning")
def test_a_rounded_step_does_not_converge_at_its_start():
    case = control_case(lambda *own: step(*own).round(5), {"min": 0, "max": 1.2})
    assert_allclose(romopt.run(case).objective, least_cost(), rtol=1e-2)


def test_the_check_keeps_to_the_bounds_and_to_each_state_s_scale():
    units = np.array([1e5, 1e-3])

    def scaled(t, x, u, dt):
        assert np.all((0 <= u) & (u <= 1.2))
        return units * step(t, x / units, u, dt)

    def scaled_adjoint(t, x, u, dt, w):
        by_state, by_control = adjoint(t, x / units, u, dt, w * units)
        return by_state / units, by_control

    system = {"adjoint": scaled_adjoint, "initial": units * [0, 0.5], "output": np.diag(1 / units)}
    system["tangent"] = lambda t, x, u, dt, dx, du: (
        dx * adjoint(t, x / units, u, dt, 1)[0] + dt * units * du
    )
    case, effort = (
        control_case(scaled, {"min": 0, "max": 1.2}, **system),
        {"objective.control_weight": 0.01},
    )
    assert_allclose(romopt.run(case, set=effort).objective, least_cost(effort), rtol=1e-5)

    # Without an effort, the states' units mislead the norm of the controls.
    with warnings.catch_warnings(action="ignore"):
        found = romopt.run(case)
    assert found.status != "converged" or found.objective < 1.001 * least_cost()


def test_a_wrong_tangent_is_refused():
    def case(sign):
        def tangent(t, x, u, dt, dx, du):
            return dx + dt * (sign * du - 3 * x**2 * dx)

        limit = {"constraints": {"high": {"final": "y1", "min": 1.05}}}
        return control_case(step, {"min": 0, "max": 2}, adjoint=adjoint, tangent=tangent) | limit

    assert romopt.run(case(1)).outputs["y1"] == pytest.approx(1.05, abs=1e-5)
    with pytest.raises(romopt.InputError, match="system.tangent: is not"):
        romopt.run(case(-1))


def test_a_penalty_hides_neither_a_loose_solver_nor_an_asymmetry(pipe):
    case = pipe.case()
    case["operator"].append({"matrix": sp.coo_array(([1e20], ([0], [0])), shape=(40, 40))})
    case["objective"]["data"] = romopt.simulate(case, set={"k": 0.3, "v": 2}).sensors
    assert_allclose(romopt.run(case | {"solver": splu}, method="lbfgs").solution, [0.3, 2], 1e-4)

    def loose(a):
        return lambda b: cg(a, b, maxiter=10, M=sp.diags_array(1 / a.diagonal()))[0]

    with pytest.raises(romopt.InputError, match="solver: leaves"):
        romopt.simulate(case | {"solver": loose})
