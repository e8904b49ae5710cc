"""Fits a model that scikit-fem assembles. `romopt new heat-sink` writes its mesh and readings."""

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass, unit_load

import romopt

whole = skfem.Basis(skfem.Mesh.load("heat-sink/mesh.msh"), skfem.ElementTetP1())
layer = np.digitize(whole.mesh.p[2, whole.mesh.t].mean(axis=0), [-0.002, 0.0])
chip, pad, sink = (whole.with_elements(np.flatnonzero(layer == k)) for k in range(3))
*places, values, sigmas = np.loadtxt("heat-sink/sensors.csv", delimiter=",", skiprows=1).T
air, probes = whole.boundary("air"), whole.probes(np.array(places))
forms = [(laplace, chip, 130), (laplace, pad, "k_pad"), (laplace, sink, 167), (mass, air, "h")]
terms = [{"matrix": f.assemble(on), "coefficient": k, "semidefinite": True} for f, on, k in forms]
boxes = {"power": (10, 1, 100), "k_pad": (1, 0.2, 20), "h": (20, 5, 500)}
case = {
    "problem": "affine",
    "parameters": {name: dict(zip(["start", "min", "max"], box)) for name, box in boxes.items()},
    "operator": terms,
    "load": {"vector": unit_load.assemble(chip), "coefficient": "power / 5.12e-7"},
    "objective": {"observation": probes, "data": values - 293.15, "sigma": sigmas},
}
print(romopt.run(case))
