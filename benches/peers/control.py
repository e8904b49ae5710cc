"""A linear tracking problem with bounds, condensed from impulse responses as a specialist would.

usage: control.py numpy|clarabel MODEL.mat CASE.toml

The case gives the horizon, the bounds and a constant target. The system starts at rest.
"""

import json
import sys
import time
import tomllib
from typing import Any

import clarabel
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg

# The diagonal of Alexander's two-stage scheme.
GAMMA = 1 - 0.5**0.5


def impulse_responses(model: Any, step: float, steps: int) -> Any:
    """The outputs after each step, for a unit of each input during the first."""
    a, b, c = (sp.csc_array(model[name], dtype=float) for name in "ABC")
    e = sp.csc_array(model["E"]) if "E" in model else sp.eye_array(a.shape[0], format="csc")
    factors = scipy.sparse.linalg.splu(
        e - GAMMA * step * a,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01,
        relax=1,
        options={"SymmetricMode": True},
    )
    state, responses = np.zeros(b.shape), []
    for k in range(steps):
        push = GAMMA * step * b.toarray() if k == 0 else 0.0
        middle = factors.solve(e @ state + push)
        state = factors.solve(e @ (state + (1 - GAMMA) / GAMMA * (middle - state)) + push)
        responses.append(c @ state)
    return np.array(responses)


def by_numpy(hessian: Any, gradient: Any, constant: float, box: Any) -> Any:
    """Mehrotra's method from the middle of the box, with one Cholesky factor an iteration."""
    signs, x = np.array([[1.0], [-1.0]]), box.mean(axis=0)
    forces = np.full(box.shape, np.abs(hessian @ x + gradient).max())
    for _ in range(100):
        slope, room = hessian @ x + gradient, signs * (x - box)
        gap, cost = np.vdot(room, forces), constant + 0.5 * x @ (slope + gradient)
        left = np.abs(slope - forces[0] + forces[1]) @ (box[1] - box[0])
        if gap + left < 1e-7 * cost:
            break
        matrix = hessian + np.diag((forces / room).sum(axis=0))
        factor = scipy.linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        aim = np.zeros(box.shape)
        for _ in ("predictor", "corrector"):
            load = (signs * aim / room).sum(axis=0) - slope
            move = scipy.linalg.cho_solve(factor, load, check_finite=False)
            opening = signs * move
            change = (aim - forces * opening) / room - forces
            length = 1 / max(1, -min((opening / room).min(), (change / forces).min()) / 0.995)
            share = np.vdot(room + length * opening, forces + length * change) / gap
            aim = share**3 * gap / box.size - opening * change
        x, forces = x + length * move, forces + length * change
    return x


def by_clarabel(hessian: Any, gradient: Any, constant: float, box: Any) -> Any:
    settings, identity = clarabel.DefaultSettings(), sp.eye(len(gradient))
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "faer"
    upper, rows = sp.triu(hessian / constant, format="csc"), sp.vstack([-identity, identity], "csc")
    ends, cones = np.r_[-box[0], box[1]], [clarabel.NonnegativeConeT(box.size)]
    solver = clarabel.DefaultSolver(upper, gradient / constant, rows, ends, cones, settings)
    return np.array(solver.solve().x)


def main() -> None:
    method, model = sys.argv[1], scipy.io.loadmat(sys.argv[2])
    with open(sys.argv[3], "rb") as file:
        case = tomllib.load(file)
    steps, clock = case["time"]["steps"], time.perf_counter()
    step = case["time"]["end"] / steps
    responses = impulse_responses(model, step, steps)
    _, outputs, inputs = responses.shape
    gains = np.zeros((steps + 1, outputs, steps * inputs))
    backward = np.hstack(list(responses[::-1]))
    for k in range(1, steps + 1):
        gains[k, :, : k * inputs] = backward[:, -k * inputs :]
    roots = np.full((steps + 1, 1), step**0.5)
    roots[[0, -1]] *= 0.5**0.5
    gains = (roots[:, :, None] * gains).reshape(-1, steps * inputs)
    target = (roots * np.broadcast_to(case["objective"]["target"], outputs)).ravel()
    effort = case["objective"]["control_weight"] * step
    hessian = gains.T @ gains + effort * np.eye(steps * inputs)
    box = np.outer([case["control"]["min"], case["control"]["max"]], np.ones(steps * inputs))
    solve = {"numpy": by_numpy, "clarabel": by_clarabel}[method]
    u = solve(hessian, -gains.T @ target, 0.5 * target @ target, box)
    cost = 0.5 * (np.sum((gains @ u - target) ** 2) + effort * u @ u)
    print(json.dumps({"seconds": time.perf_counter() - clock, "objective": cost}))


if __name__ == "__main__":
    main()
