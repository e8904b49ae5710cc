"""A user's solver, simulator and time step, against exact answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import curve_fit, lsq_linear
from scipy.sparse.linalg import gmres, splu

import romopt

TIMES = np.linspace(0, 3, 30)
DATA = 8 * np.exp(-0.6 * TIMES) + np.random.default_rng(3).uniform(-0.1, 0.1, 30)


def decay(first, rate):
    return first * np.exp(-rate * TIMES)


def decay_jacobian(first, rate):
    return np.column_stack([decay(1, rate), -TIMES * decay(first, rate)])


def decay_case(**more):
    parameters = {"first": {"start": 5}, "rate": {"start": 1, "min": 0.01, "max": 5}}
    case = {"problem": "function", "parameters": parameters}
    return case | {"model": decay, "objective": {"data": DATA}} | more


@pytest.mark.parametrize("method", ["rb-trust-region", "lbfgs"])
@pytest.mark.parametrize("solver", [splu, lambda a: lambda b: np.linalg.solve(a.toarray(), b)])
def test_an_own_solver_fits_a_nonsymmetric_system(pipe, solver, method):
    fit = romopt.run(pipe.case() | {"solver": solver}, method=method)
    assert_allclose(fit.solution, [0.3, 2], rtol=1e-4)
    assert fit.calls["solver"] >= fit.full_solves > 0


def test_an_own_solver_gives_a_model_with_bounds(pipe):
    found = romopt.reduce(pipe.case() | {"solver": splu}, order=4).evaluate(k=0.15, v=3)
    assert np.all(abs(found.sensors - pipe.probes @ pipe.state(0.15, 3)) <= found.sensor_bounds)


def test_a_loose_solver_is_refused(pipe):
    with pytest.raises(romopt.InputError, match="solver: leaves a relative residual"):
        romopt.run(pipe.case() | {"solver": lambda a: lambda b: gmres(a, b, rtol=1e-3)[0]})


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"jacobian": decay_jacobian},
        {"jacobian": decay_jacobian, "method": "lbfgs"},
        {"model": None, "objective": None, "residuals": lambda **own: decay(**own) - DATA},
        {
            "model": lambda **own: decay(**own).reshape(5, 6),
            "objective": {"data": np.asfortranarray(DATA.reshape(5, 6))},
        },
    ],
)
def test_a_function_has_the_values_and_errors_of_scipy(more):
    values, covariance = curve_fit(lambda _, *own: decay(*own), TIMES, DATA, [1, 1], xtol=1e-14)
    fit = romopt.run(decay_case(**more))
    assert_allclose(fit.solution, values, rtol=1e-5)
    assert_allclose(list(fit.standard_errors.values()), np.diag(covariance) ** 0.5, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:the readings hardly determine")
@pytest.mark.parametrize("seed", range(10))
def test_random_bounded_least_squares_are_solved_inside_their_bounds(seed):
    random = np.random.default_rng(seed)
    a, b, names = random.normal(size=(12, 4)), random.normal(size=12), "pqrs"

    def model(**values):
        assert all(abs(value) <= 0.5 for value in values.values())
        return a @ [values[name] for name in names]

    parameters = {name: {"start": 0, "min": -0.5, "max": 0.5} for name in names}
    case = {"problem": "function", "parameters": parameters, "model": model}
    case |= {
        "objective": {"data": b, "sigma": 1},
        "jacobian": (lambda **_: a) if seed % 2 else None,
    }
    assert_allclose(romopt.run(case).solution, lsq_linear(a, b, (-0.5, 0.5), "bvls").x, atol=1e-5)


def test_nan_at_a_trial_point_shortens_the_step():
    tried = []

    def model(first, rate):
        tried.extend([rate] if abs(rate - 1) > 0.01 else [])
        return decay(first, rate) * (np.nan if len(tried) == 1 else 1)

    fit = romopt.run(decay_case(model=model, jacobian=decay_jacobian, check_derivatives=False))
    assert not fit.history["accepted"][1] and tried[0] < tried[1] < 1
    assert_allclose(fit.solution, romopt.run(decay_case()).solution, rtol=1e-5)


def test_a_wrong_jacobian_fails_the_taylor_test_and_is_refused():
    # It is right at the start, where `rate` is 1.
    wrong = decay_case(jacobian=lambda first, rate: decay_jacobian(first, rate) * [1, rate])
    assert romopt.taylor_test(decay_case(jacobian=decay_jacobian))
    assert romopt.taylor_test(wrong).gradient_order == pytest.approx(1, abs=0.1)
    with pytest.raises(romopt.InputError, match="jacobian: is off"):
        romopt.run(wrong)


def test_a_checkpoint_is_not_resumed_with_another_function():
    romopt.run(decay_case(), out="fit", callback=lambda now: now.iterations == 2)
    with pytest.raises(romopt.InputError, match="checkpoint"):
        romopt.run(decay_case(model=lambda **own: 2 * decay(**own)), out="fit", resume=True)
    assert romopt.run(decay_case(), out="fit", resume=True).status == "converged"


class Linear:
    """x -> E x + B u, whose cost is a sum of squares that NumPy can minimize."""

    STEPS, END, WEIGHT = 8, 2.0, 0.05

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.a = random.normal(size=(3, 3)) - 2 * np.eye(3)
        self.e = expm(self.a * self.END / self.STEPS)
        self.input = random.normal(size=(3, 2))
        self.b = np.linalg.solve(self.a, self.e - np.eye(3)) @ self.input
        self.initial = random.normal(size=3)

    def step(self, t, x, u, dt):
        return self.e @ x + self.b @ u

    def adjoint(self, t, x, u, dt, w):
        return self.e.T @ w, self.b.T @ w

    def rate(self, t, x, u):
        return self.a @ x + self.input @ u

    def case(self, *names):
        system = {name: getattr(self, name) for name in ("step", *names)}
        return {
            "problem": "control",
            "system": system | {"initial": self.initial, "controls": 2},
            "time": {"end": self.END, "steps": self.STEPS},
            "control": {"min": -1, "max": 1},
            "objective": {
                "target": np.array([1, 0, -1]),
                "weight": 0,
                "terminal_weight": 1,
                "control_weight": self.WEIGHT,
            },
        }

    def optimum(self):
        powers = [np.linalg.matrix_power(self.e, k) for k in range(self.STEPS, -1, -1)]
        penalty = (self.WEIGHT * self.END / self.STEPS) ** 0.5 * np.eye(2 * self.STEPS)
        a = np.vstack([np.hstack([own @ self.b for own in powers[1:]]), penalty])
        b = np.concatenate([[1, 0, -1] - powers[0] @ self.initial, np.zeros(2 * self.STEPS)])
        return lsq_linear(a, b, (-1, 1), "bvls")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "names, method",
    [((), None), (("adjoint",), None), (("adjoint",), "sqp"), (("adjoint", "rate"), None)],
)
def test_an_own_step_reaches_the_exact_optimum(seed, names, method):
    system = Linear(seed)
    found, exact = romopt.run(system.case(*names), method=method), system.optimum()
    assert found.status == "converged"
    assert_allclose(found.objective, exact.cost, rtol=1e-5)
    assert_allclose(found.control.ravel(), exact.x, atol=0.03)


def test_a_rate_without_an_adjoint_finds_it_in_few_simulations_and_says_that_it_is_unproved():
    system = Linear(0)
    with pytest.warns(romopt.ConvergenceWarning):
        found = romopt.run(system.case("rate"))
    assert found.calls["step"] < 20 * system.STEPS
    assert_allclose(found.objective, system.optimum().cost, rtol=1e-2)


def test_an_own_step_meets_a_constraint():
    case = Linear(0).case("adjoint")
    last = romopt.run(case).outputs["y1"]
    found = romopt.run(case | {"constraints": {"low": {"final": "y1", "max": last - 0.1}}})
    assert found.status == "converged" and found.outputs["y1"] == pytest.approx(
        last - 0.1, abs=1e-5
    )


def logistic_case(has_term):
    def adjoint(t, x, u, dt, w):
        return w * (1 + dt * (u[0] - 2 * x * has_term)), [dt * np.sum(w * x)]

    system = {"step": lambda t, x, u, dt: x + dt * x * (u[0] - x), "adjoint": adjoint}
    return {
        "problem": "control",
        "system": system | {"initial": np.full((2, 3), 0.1), "controls": 1},
        "time": {"end": 1, "steps": 200},
        "objective": {"target": 0.5, "control_weight": 0.01},
    }


def test_a_wrong_adjoint_fails_the_taylor_test_and_is_refused():
    assert romopt.taylor_test(logistic_case(True)) and not romopt.taylor_test(logistic_case(False))
    assert romopt.run(logistic_case(True)).status == "converged"
    with pytest.raises(romopt.InputError, match="system.adjoint: is off"):
        romopt.run(logistic_case(False))
