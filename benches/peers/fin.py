"""Fit a fin case with one peer, and print JSON with the keys of `romopt run`.

Usage: fin.py CASE METHOD. The time leaves out reading and assembly, as romopt's does.
"""

import json
import sys
import time
from pathlib import Path

import fin_pymor
import fin_scipy
from fin_model import NAMES, read_fin

METHODS = {
    "scipy-gauss-newton": fin_scipy.gauss_newton,
    "scipy-l-bfgs-b": fin_scipy.l_bfgs_b,
    "pymor-trust-region": fin_pymor.reduced_trust_region,
}


def main(case: str, method: str) -> None:
    fin = read_fin(Path(case))
    started = time.perf_counter()
    point = METHODS[method](fin)
    result = {
        "seconds": time.perf_counter() - started,
        "parameters": dict(zip(NAMES, point.tolist())),
        "full_solves": len(fin.factored),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
