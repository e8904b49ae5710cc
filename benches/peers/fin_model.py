"""A fin case of romopt, assembled anew with scikit-fem and solved with SciPy's SuperLU."""

import contextlib
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import skfem
from numpy.typing import NDArray
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass, unit_load

Vector = NDArray[np.float64]

NAMES = ("k1", "k2", "k3", "k4", "Bi")


@dataclass
class Fin:
    """(fixed + sum of parameter times term) u = load, with readings probes @ u."""

    fixed: Any
    terms: list[Any]
    load: Vector
    probes: Any
    readings: Vector
    start: Vector
    low: Vector
    high: Vector
    factored: set[bytes] = field(default_factory=set)

    def operator(self, point: Vector) -> Any:
        return sum((value * term for value, term in zip(point, self.terms)), self.fixed).tocsc()

    def factor(self, matrix: Any, **_: Any) -> Any:
        """SuperLU at its fastest for such a matrix. Each distinct matrix is one full solve."""
        self.factored.add(np.asarray(matrix.diagonal()[::97]).tobytes())
        return splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )

    def loads_of_sensitivities(self, state: Vector) -> Vector:
        return np.stack([-(term @ state) for term in self.terms], axis=1)


def read_fin(case_path: Path) -> Fin:
    case = tomllib.loads(case_path.read_text())
    with contextlib.redirect_stdout(sys.stderr):
        saved = meshio.read(case_path.parent / case["mesh"], file_format="gmsh")

    def members(name: str, kind: str) -> NDArray[np.intp]:
        numbers = saved.cell_data_dict["gmsh:physical"][kind]
        return np.flatnonzero(numbers == saved.field_data[name][0])

    mesh = skfem.MeshTri(saved.points[:, :2].T.copy(), saved.cells_dict["triangle"].T.copy())
    element = skfem.ElementTriP1()
    facet_at = {frozenset(mesh.facets[:, i].tolist()): i for i in mesh.boundary_facets()}

    def over_boundary(name: str) -> Any:
        lines = saved.cells_dict["line"][members(name, "line")].tolist()
        facets = np.array([facet_at[frozenset(line)] for line in lines])
        return skfem.FacetBasis(mesh, element, facets=facets)

    def conduction(name: str) -> Any:
        return laplace.assemble(skfem.Basis(mesh, element, elements=members(name, "triangle")))

    terms = [conduction(f"fin{i}") for i in range(1, 5)]
    terms.append(mass.assemble(over_boundary("exterior")))
    sensors = np.genfromtxt(
        case_path.parent / case["objective"]["sensors"], delimiter=",", names=True
    )
    if "sigma" in (sensors.dtype.names or ()) and np.ptp(sensors["sigma"]) > 0:
        raise SystemExit("the peers take only sensors of equal sigma")
    places = np.stack([sensors["x"], sensors["y"]])
    start, low, high = (
        np.array([case["parameters"][name][key] for name in NAMES], dtype=float)
        for key in ("start", "min", "max")
    )
    return Fin(
        fixed=conduction("post").tocsc(),
        terms=[term.tocsc() for term in terms],
        load=unit_load.assemble(over_boundary("root")),
        probes=skfem.Basis(mesh, element, intorder=1).probes(places).tocsr(),
        readings=sensors["value"],
        start=start,
        low=low,
        high=high,
    )
