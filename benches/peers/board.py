"""Fit the case `board` with SciPy's least_squares over scikit-fem, and print the result as JSON.

Usage: board.py FOLDER REFINE. The equations and the scheme are romopt's. Each trial factors once,
and both experiments share each solve. The Jacobian comes from sensitivities, solved as one block.
"""

import contextlib
import json
import sys
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import scipy.sparse as sp
import skfem
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

GAMMA = 1 - 0.5**0.5
KAPPA = (1 - GAMMA) / GAMMA
AMBIENT, THICKNESS = 22.0, 0.003
NAMES = ["k_plane", "k_through", "c_board", "h_solder", "h_air"]
CAPACITY = NAMES.index("c_board")


def factor(matrix: Any) -> Callable[[Any], Any]:
    """CHOLMOD if it is installed, and else SuperLU for a symmetric pattern."""
    solve: Callable[[Any], Any]
    try:
        from sksparse.cholmod import cholesky

        solve = cholesky(matrix.tocsc(), ordering_method="metis")
    except ImportError:
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        solve = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options).solve
    return solve


def read_parts(path: Path, refine: int) -> list[Any]:
    """The board with the regulator, and the cpu. Each has its own nodes at the solder."""
    with contextlib.redirect_stdout(sys.stderr):
        file = meshio.read(path)
    cells, groups = file.cells_dict["tetra"], file.cell_data_dict["gmsh:physical"]["tetra"]
    whole = skfem.MeshTet(file.points.T.copy(), cells.T.copy())
    is_cpu = groups == file.field_data["cpu"][0]
    return [whole.restrict(np.flatnonzero(own)).refined(refine) for own in (~is_cpu, is_cpu)]


class Board:
    """The model in the rise over the ambient. Each parameter multiplies one matrix."""

    def __init__(self, folder: Path, refine: int) -> None:
        self.case = tomllib.loads((folder / "case.toml").read_text())
        bases = [
            skfem.Basis(mesh, skfem.ElementTetP1())
            for mesh in read_parts(folder / self.case["mesh"], refine)
        ]
        self.starts = np.cumsum([0] + [basis.N for basis in bases])
        self.size = self.starts[-1]
        self.assemble(bases)
        sensors = np.genfromtxt(folder / "sensors.csv", delimiter=",", skip_header=1)
        self.probes = sp.vstack([self.probe(bases, row[1:4]) for row in sensors], "csr")
        self.sigmas = sensors[:, 4]
        self.table = np.loadtxt(folder / "load.csv", delimiter=",", skiprows=1)
        self.logs = [
            np.genfromtxt(folder / own["readings"], delimiter=",", skip_header=1)
            for own in self.case["experiment"]
        ]

    def lift(self, part: int) -> Any:
        return sp.identity(self.size, format="csc")[:, self.starts[part] : self.starts[part + 1]]

    def assemble(self, bases: list[Any]) -> None:
        product = skfem.BilinearForm(lambda u, v, _: u * v)
        regions = {
            "board": (0, bases[0].with_elements(lambda x: x[2] < THICKNESS)),
            "regulator": (0, bases[0].with_elements(lambda x: x[2] > THICKNESS)),
            "cpu": (1, bases[1]),
        }

        def matrix(form: Any, name: str) -> Any:
            part, basis = regions[name]
            return self.lift(part) @ form.assemble(basis) @ self.lift(part).T

        def conduction(name: str, axes: list[int]) -> Any:
            form = skfem.BilinearForm(lambda u, v, _: sum(u.grad[k] * v.grad[k] for k in axes))
            return matrix(form, name)

        joint = product.assemble(bases[1].boundary(lambda x: x[2] < THICKNESS + 1e-9))
        above = self.lift(1)
        below = self.lift(0)[:, KDTree(bases[0].mesh.p.T).query(bases[1].mesh.p.T)[1]]
        solder = (above - below) @ joint @ (above - below).T
        air = sp.block_diag([product.assemble(basis.boundary()) for basis in bases])
        air = air - above @ joint @ above.T - below @ joint @ below.T
        self.fixed_mass, self.fixed_stiffness, sources = 0 * air, 0 * air, []
        for name in ("cpu", "regulator"):
            region, mass = self.case["regions"][name], matrix(product, name)
            self.fixed_mass += region["capacity"] * mass
            self.fixed_stiffness += region["conductivity"] * conduction(name, [0, 1, 2])
            sources.append(mass @ np.ones(self.size) / mass.sum())
        along, through = conduction("board", [0, 1]), conduction("board", [2])
        terms = [along, through, matrix(product, "board"), solder, air]
        self.terms = [term.tocsr() for term in terms]
        powers = [
            [own["set"].get(name, 0.0) for own in self.case["experiment"]]
            for name in ("p_cpu", "p_regulator")
        ]
        self.loads = np.array(sources).T @ np.array(powers)

    def probe(self, bases: list[Any], point: Any) -> Any:
        for part, basis in reversed(list(enumerate(bases))):
            low, high = basis.mesh.p.min(axis=1), basis.mesh.p.max(axis=1)
            if np.all((low - 1e-9 <= point) & (point <= high + 1e-9)):
                inside = np.clip(point, low + 1e-10, high - 1e-10)
                return basis.probes(inside[:, None]) @ self.lift(part).T
        raise ValueError(f"the sensor at {point} is outside the mesh")

    def misfits(self, values: Any) -> Any:
        """A column of residuals, and beside it their slopes in the parameters' logarithms."""
        end, steps = self.case["time"]["end"], self.case["time"]["steps"]
        step, count = end / steps, len(self.logs)
        terms = [value * term for value, term in zip(values, self.terms, strict=True)]
        mass = (self.fixed_mass + terms[CAPACITY]).tocsr()
        stiffness = self.fixed_stiffness + sum(terms[:CAPACITY] + terms[CAPACITY + 1 :])
        solve = factor(mass + GAMMA * step * stiffness)

        def stage(start: Any, moment: float) -> Any:
            right = mass @ start
            right[:, :count] += GAMMA * step * np.interp(moment, *self.table.T) * self.loads
            state = solve(right[:, :count])
            for k, term in enumerate(terms):
                cause = state - start[:, :count] if k == CAPACITY else GAMMA * step * state
                right[:, count * (k + 1) : count * (k + 2)] -= term @ cause
            return np.hstack([state, solve(right[:, count:])])

        block = np.zeros((self.size, count * (1 + len(terms))))
        curves = [self.probes @ block]
        for number in range(steps):
            middle = stage(block, (number + GAMMA) * step)
            block = stage(block + KAPPA * (middle - block), (number + 1) * step)
            curves.append(self.probes @ block)
        spline, rows = CubicSpline(np.linspace(0, end, steps + 1), curves), []
        for experiment, log in enumerate(self.logs):
            found = spline(log[:, 0])[:, :, experiment::count]
            found[:, :, 0] += AMBIENT - log[:, 1:]
            rows.append((found / self.sigmas[:, None])[np.isfinite(log[:, 1:])])
        return np.vstack(rows)


def main() -> None:
    folder, refine = sys.argv[1:]
    board = Board(Path(folder), int(refine))
    start, low, high = (
        np.log([board.case["parameters"][name][key] for name in NAMES])
        for key in ("start", "min", "max")
    )
    known: dict[bytes, Any] = {}

    def at(change: Any) -> Any:
        if change.tobytes() not in known:
            known[change.tobytes()] = board.misfits(np.exp(start + change))
        return known[change.tobytes()]

    clock = time.perf_counter()
    fit = least_squares(
        lambda change: at(change)[:, 0],
        np.zeros(len(NAMES)),
        lambda change: at(change)[:, 1:],
        (low - start, high - start),
        ftol=1e-6,
        xtol=1e-6,
    )
    values = np.exp(start + fit.x)
    errors = values * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    result = {
        "seconds": time.perf_counter() - clock,
        "objective": fit.cost,
        "full_solves": len(known),
        "parameters": dict(zip(NAMES, values, strict=True)),
        "standard_errors": dict(zip(NAMES, errors, strict=True)),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
