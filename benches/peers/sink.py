"""Fits the heat sink over scikit-fem's matrices: `sink.py FOLDER REFINE THREADS METHOD`.

SciPy's `least_squares` works in logarithms, with the exact Jacobian, and with the named solver.
Its method `dogbox` takes half the solves of its default.
"""

import contextlib
import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from fin_model import Vector
from multigrid import by_pyamg
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator, cg, splu
from skfem.models.poisson import laplace, mass, unit_load

import romopt

BOXES = {"power": (10, 1, 100), "k_pad": (1, 0.2, 20), "h": (20, 5, 500)}

# It takes a right-hand side, a guess, and the accuracy that is needed.
Solve = Callable[[Vector, Vector | None, float], Any]


@dataclass
class Sink:
    """(fixed + k_pad pad + h air) u = power load, with readings probes @ u."""

    fixed: Any
    pad: Any
    air: Any
    load: Vector
    probes: Any
    readings: Vector
    sigmas: Vector


def assembled(folder: Path, refine: int) -> Sink:
    read = skfem.Mesh.load(folder / "mesh.msh")
    mesh, element = skfem.MeshTet(read.p, read.t).refined(refine), skfem.ElementTetP1()
    layer = np.digitize(mesh.p[2, mesh.t].mean(axis=0), [-0.002, 0.0])
    chip, pad, sink = (
        skfem.Basis(mesh, element, elements=np.flatnonzero(layer == k), intorder=1)
        for k in range(3)
    )
    air = mesh.facets_satisfying(lambda x: x[2] > 1e-5, boundaries_only=True)
    *places, values, sigmas = np.loadtxt(folder / "sensors.csv", delimiter=",", skiprows=1).T
    return Sink(
        fixed=130 * laplace.assemble(chip) + 167 * laplace.assemble(sink),
        pad=laplace.assemble(pad),
        air=mass.assemble(skfem.FacetBasis(mesh, element, facets=air)),
        load=unit_load.assemble(chip) / 5.12e-7,
        probes=skfem.Basis(mesh, element, intorder=1).probes(np.array(places)).tocsr(),
        readings=values - 293.15,
        sigmas=sigmas,
    )


def by_romopt(sink: Sink, threads: int, is_promised: bool) -> tuple[Any, int]:
    terms = [(sink.fixed, 1), (sink.pad, "k_pad"), (sink.air, "h")]
    case = {
        "problem": "affine",
        "parameters": {key: dict(zip(["start", "min", "max"], own)) for key, own in BOXES.items()},
        "operator": [
            {"matrix": matrix, "coefficient": factor, "semidefinite": is_promised}
            for matrix, factor in terms
        ],
        "load": {"vector": sink.load, "coefficient": "power"},
        "objective": {"observation": sink.probes, "data": sink.readings, "sigma": sink.sigmas},
    }
    fit = romopt.run(case, threads=threads)
    return fit.solution, fit.full_solves


def with_superlu(matrix: Any) -> Solve:
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return lambda load, guess, accuracy: factors.solve(load)


def with_pyamg(matrix: Any) -> Solve:
    cycle = LinearOperator(matrix.shape, by_pyamg(matrix, is_classical=False), dtype=float)
    return lambda load, guess, accuracy: cg(matrix, load, guess, rtol=accuracy, M=cycle)[0]


class WithPardiso:
    """Cholesky factors, whose ordering and analysis serve every matrix."""

    def __init__(self) -> None:
        import pypardiso

        pypardiso.spsolve(sp.identity(2, format="csr"), np.ones(2))  # Loads the kernels.
        self.solver, self.phase = pypardiso.PyPardisoSolver(mtype=2), 12

    def __call__(self, matrix: Any) -> Solve:
        upper = sp.triu(matrix, format="csr")
        self.solver.set_phase(self.phase)
        self.solver._call_pardiso(upper, np.zeros((matrix.shape[0], 1)))
        self.phase = 22
        self.solver.set_phase(33)
        return lambda load, guess, accuracy: self.solver._call_pardiso(upper, load)


def by_least_squares(sink: Sink, prepare: Callable[[Any], Solve]) -> tuple[Any, int]:
    guesses: list[Vector | None] = [None] * 3

    @lru_cache(maxsize=1)
    def solved(k_pad: float, h: float) -> tuple[Solve, Vector]:
        """The state at a power of one, since it grows in proportion."""
        solve = prepare(sink.fixed + k_pad * sink.pad + h * sink.air)
        guesses[0] = state = solve(sink.load, guesses[0], 1e-7)
        return solve, state

    def misfit(logarithms: Vector) -> Any:
        power, k_pad, h = np.exp(logarithms)
        return (power * (sink.probes @ solved(k_pad, h)[1]) - sink.readings) / sink.sigmas

    def jacobian(logarithms: Vector) -> Any:
        power, k_pad, h = np.exp(logarithms)
        solve, state = solved(k_pad, h)
        guesses[1] = solve(-k_pad * (sink.pad @ state), guesses[1], 1e-4)
        guesses[2] = solve(-h * (sink.air @ state), guesses[2], 1e-4)
        columns = np.stack([sink.probes @ own for own in guesses], axis=1)
        return power * columns / sink.sigmas[:, np.newaxis]

    start, low, high = np.log(np.array(list(BOXES.values()), dtype=float)).T
    found = least_squares(misfit, start, jacobian, (low, high), "dogbox", xtol=1e-6, ftol=1e-6)
    return np.exp(found.x), found.nfev


def main() -> None:
    folder, refine, threads, method = sys.argv[1:]
    with contextlib.redirect_stdout(sys.stderr):
        sink = assembled(Path(folder), int(refine))
    solvers = {"superlu": with_superlu, "pyamg": with_pyamg}
    prepare = WithPardiso() if method == "pardiso" else solvers.get(method)
    began = time.perf_counter()
    if prepare:
        values, solves = by_least_squares(sink, prepare)
    else:
        values, solves = by_romopt(sink, int(threads), is_promised=method == "romopt")
    result = {"seconds": time.perf_counter() - began, "unknowns": len(sink.load)}
    print(json.dumps(result | {"parameters": values.tolist(), "full_solves": solves}))


if __name__ == "__main__":
    main()
