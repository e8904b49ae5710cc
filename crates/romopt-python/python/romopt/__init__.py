"""Fits, controls and reduces models governed by PDEs, and says how far to trust the answer.

A case is the path of a case file, or a dict with the same keys. In a dict, an array, a sparse
matrix, a data frame or a mesh stands wherever a file does.

>>> import romopt
>>> fit = romopt.run(example="fin")
>>> fit.status, round(fit.parameters["Bi"], 2)
('converged', 0.12)
"""

from ._algebra import pod, solve
from ._errors import ConvergenceWarning, InputError, RomoptWarning
from ._jobs import reduce, run, simulate, taylor_test
from ._model import Model, export, load
from ._native import VERSION
from ._progress import Iteration
from ._results import Evaluation, Export, Pod, Result, Run, Simulation, Solution, TaylorTest

__version__: str = VERSION

__all__ = [
    "ConvergenceWarning",
    "Evaluation",
    "Export",
    "InputError",
    "Iteration",
    "Model",
    "Pod",
    "Result",
    "RomoptWarning",
    "Run",
    "Simulation",
    "Solution",
    "TaylorTest",
    "export",
    "load",
    "pod",
    "reduce",
    "run",
    "simulate",
    "solve",
    "taylor_test",
]

# Tracebacks and pickles then name them as users do, whichever file holds them.
for _name in __all__:
    globals()[_name].__module__ = __name__
