"""Simulate the example `quench` with scikit-fem, tuned, and print the time as JSON.

Usage: quench.py MESH STEPS. The equations and the scheme are romopt's. scikit-fem assembles
once; after that, a residual is a few sparse products. Newton's method keeps its factors for as long
as they serve, starts from an extrapolation, and stops at the same error as romopt's.
"""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import meshio
import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu

GAMMA = 1 - 0.5**0.5
KAPPA = (1 - GAMMA) / GAMMA
TOLERANCE = 1e-11
END, INITIAL, AMBIENT = 600.0, 900.0, 25.0
# The example's start values.
EMISSIVITY, H_SIDE, H_JET = 0.3, 100.0, 100.0
CONDUCTIVITY = np.array([[0.0, 400, 1000], [14, 20, 28]])
CAPACITY = np.array([[0.0, 200, 600, 1000], 7900 * np.array([470.0, 530, 590, 640])])

Map = Callable[[Any], Any]


def enthalpy(temperature: Any) -> Any:
    rows, values = CAPACITY
    slopes = np.diff(values) / np.diff(rows)
    total = temperature * (values[0] + 0.5 * slopes[0] * temperature)
    for row, bend in zip(rows[1:-1], np.diff(slopes), strict=True):
        total += 0.5 * bend * np.maximum(temperature - row, 0.0) ** 2
    return total


def factor(matrix: Any) -> Map:
    """SuperLU for a symmetric pattern. At this size it solves twice as fast as CHOLMOD."""
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    solve: Map = splu(matrix, "MMD_AT_PLUS_A", **options).solve
    return solve


class Bar:
    def __init__(self, mesh: Any) -> None:
        element = skfem.ElementTriP1()
        basis = skfem.Basis(mesh, element, intorder=3)
        product = skfem.BilinearForm(lambda u, v, w: w.h * w.x[0] * u * v)
        self.mass = product.assemble(basis, h=1.0)
        side, end = (
            skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(test), intorder=4)
            for test in (lambda x: x[0] > 0.025 - 1e-9, lambda x: x[1] > 0.05 - 1e-9)
        )
        jet = H_JET * np.exp(-((end.global_coordinates()[0] / 0.03) ** 2))
        transfer = product.assemble(side, h=H_SIDE) + product.assemble(end, h=jet)
        skin = product.assemble(side, h=1.0) + product.assemble(end, h=1.0)
        self.rim = np.unique(skin.indices)
        self.transfer, self.skin = (a[self.rim][:, self.rim] for a in (transfer, skin))

        # A cell's gradient is constant, so one weighted mean of the conductivity serves it.
        rows = np.broadcast_to(np.arange(mesh.nelements), basis.element_dofs.shape).ravel()

        def to_cells(pick: Map) -> Any:
            values = np.array([pick(function[0]) for function in basis.basis])
            return sp.csr_matrix((values.ravel(), (rows, basis.element_dofs.ravel())))

        weights = basis.dx * basis.global_coordinates()[0]
        self.mean = to_cells(lambda f: (weights * f).sum(axis=1))
        self.gradient = sp.vstack(
            [to_cells(lambda f: f.grad[0][:, 0]), to_cells(lambda f: f.grad[1][:, 0])], "csr"
        )
        self.divergence = self.gradient.T.tocsr()

    def inflow(self, temperature: Any) -> Any:
        flux = (self.gradient @ temperature).reshape(2, -1)
        flux *= -(self.mean @ np.interp(temperature, *CONDUCTIVITY))
        total, outer = self.divergence @ flux.ravel(), temperature[self.rim]
        emission = 5.670374419e-8 * EMISSIVITY * ((AMBIENT + 273.15) ** 4 - (outer + 273.15) ** 4)
        total[self.rim] += self.transfer @ (AMBIENT - outer) + self.skin @ emission
        return total

    def symmetric_jacobian(self, temperature: Any, weight: float) -> Any:
        root = sp.diags(np.sqrt(np.interp(temperature, *CAPACITY)))
        cells = sp.diags(np.tile(self.mean @ np.interp(temperature, *CONDUCTIVITY), 2))
        slope = 4 * 5.670374419e-8 * EMISSIVITY * (temperature[self.rim] + 273.15) ** 3
        outer = self.transfer + sp.diags(slope**0.5) @ self.skin @ sp.diags(slope**0.5)
        spread = sp.identity(len(temperature), format="csc")[:, self.rim]
        losses = self.divergence @ cells @ self.gradient + spread @ outer @ spread.T
        return (root @ self.mass @ root + weight * losses).tocsc()


def extrapolate(differences: list[Any]) -> Any:
    total, ceiling = 0.0, np.inf
    for difference in differences:
        size = np.abs(difference).max()
        if size > ceiling:
            break
        total, ceiling = total + difference, 0.5 * size
    return total


def simulate(bar: Bar, steps: int) -> Any:
    weight, state = GAMMA * END / steps, np.full(bar.mass.shape[0], INITIAL)
    solve, wasted = factor(bar.symmetric_jacobian(state, weight)), 0
    trends: list[list[Any]] = [[], []]

    def stage(last: Any, stored: Any, trend: list[Any]) -> Any:
        nonlocal solve, wasted
        value, before = last + extrapolate(trend), 0.0
        for iteration in range(100):
            if wasted > 30:
                solve, wasted = factor(bar.symmetric_jacobian(value, weight)), 0
            change = solve(bar.mass @ (stored - enthalpy(value)) + weight * bar.inflow(value))
            value, size, wasted = value + change, np.abs(change).max(), wasted + (iteration > 1)
            if size * size <= TOLERANCE * np.abs(value).max() * before:
                break
            before = size
        newest = value - last
        for order, kept in enumerate(trend):
            trend[order], newest = newest, newest - kept
        trend[len(trend) : 4] = [newest][: 4 - len(trend)]
        return value

    for _ in range(steps):
        first = enthalpy(state)
        middle = stage(state, first, trends[0])
        state = stage(middle, first + KAPPA * (enthalpy(middle) - first), trends[1])
    return state


def main() -> None:
    path, steps = sys.argv[1:]
    with contextlib.redirect_stdout(sys.stderr):
        file = meshio.read(path)
    mesh = skfem.MeshTri(file.points[:, :2].T.copy(), file.cells_dict["triangle"].T.copy())
    clock = time.perf_counter()
    state = simulate(Bar(mesh), int(steps))
    print(json.dumps({"seconds": time.perf_counter() - clock, "coldest": state.min()}))


if __name__ == "__main__":
    main()
