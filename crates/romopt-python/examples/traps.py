"""Controls a plain NumPy simulator that has no adjoint, and fits a parameter of it.

A population spreads and grows along a strip, as x' = 0.05 x'' + x (growth - x - catch). Two traps
are to hold it at a half.
"""

import numpy as np
from numpy.typing import NDArray

import romopt

Array = NDArray[np.float64]

CELLS, SUBSTEPS = 25, 5
PLACES = (np.arange(CELLS) + 0.5) / CELLS
TRAPS = np.exp(-100 * (PLACES[:, np.newaxis] - [0.25, 0.7]) ** 2)


def rate(x: Array, u: Array, growth: float) -> Array:
    spread = np.diff(x, 2, prepend=x[0], append=x[-1]) * CELLS**2
    return np.asarray(0.05 * spread + x * (growth - x - TRAPS @ u))


def step(t: float, x: Array, u: Array, dt: float, growth: float = 1.0) -> Array:
    for _ in range(SUBSTEPS):
        x = x + dt / SUBSTEPS * rate(x, u, growth)
    return x


traps = {
    "problem": "control",
    "system": {"step": step, "initial": np.ones(CELLS), "controls": 2},
    "time": {"end": 3.0, "steps": 60},
    "control": {"min": 0, "max": 5, "basis": {"spline": 4}},
    "objective": {"target": 0.5, "weight": 1 / CELLS, "control_weight": 1e-3},
}
best = romopt.run(traps)
print(best)


def census(growth: float) -> Array:
    """The mean population after each step under that control."""
    x, means = np.ones(CELLS), []
    for u in best.control:
        x = step(0.0, x, u, 0.05, growth)
        means.append(x.mean())
    return np.array(means)


counted = census(1.3) + np.random.default_rng(1).normal(0, 0.01, len(best.control))
fit = romopt.run(
    {
        "problem": "function",
        "model": census,
        "parameters": {"growth": {"start": 1.0, "min": 0.1, "max": 5.0}},
        "objective": {"data": counted, "sigma": 0.01},
    }
)
print(fit)
