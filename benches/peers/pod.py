"""Decompose snapshots with one peer, and print JSON with the keys of `romopt pod`.

Usage: pod.py METHOD MODES TAIL SNAPSHOTS [WEIGHT]. TAIL is the norm of the singular values past
MODES, for the method that takes an error and no count. Reading, and copying to the order that a
peer prefers, are not timed.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.io
from pymor.algorithms.hapod import inc_vectorarray_hapod
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.vectorarrays.numpy import NumpyVectorSpace
from sklearn.utils.extmath import randomized_svd


def with_pymor(method: str, snapshots: Any, modes: int, tail: float, weight: Any) -> Any:
    if method == "pymor-hapod":
        mean_error = tail / np.sqrt(len(snapshots))
        return inc_vectorarray_hapod(10, snapshots, mean_error, 0.9, product=weight)[1][:modes]
    if method == "pymor-qr-svd":
        return pod(snapshots, weight, modes=modes, rtol=0.0, method="qr_svd")[1]
    return pod(snapshots, weight, modes=modes)[1]


def prepare(method: str, modes: int, tail: float, files: list[str]) -> Callable[[], Any]:
    matrix = np.load(files[0])
    if method == "numpy-svd":
        return lambda: np.linalg.svd(matrix, full_matrices=False).S[:modes]
    if method.startswith("sklearn"):
        iterations = 0 if method == "sklearn-no-iterations" else "auto"
        return lambda: randomized_svd(matrix, modes, n_iter=iterations, random_state=1)[1]
    set_log_levels({"pymor": "ERROR"})
    snapshots = NumpyVectorSpace.from_numpy(np.asfortranarray(matrix))
    weight = NumpyMatrixOperator(scipy.io.mmread(files[1]).tocsr()) if files[1:] else None
    return lambda: with_pymor(method, snapshots, modes, tail, weight)


def main(method: str, modes: str, tail: str, *files: str) -> None:
    decompose = prepare(method, int(modes), float(tail), list(files))
    started = time.perf_counter()
    values = decompose()
    seconds = time.perf_counter() - started
    print(json.dumps({"seconds": seconds, "singular_values": np.asarray(values).tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
