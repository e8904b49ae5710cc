"""Times one call of the Python package: `python_calls.py THREADS CALL FILE`."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import romopt

# The least time that the repeats of a call take together.
PATIENCE = 1.0


def peak_bytes() -> int:
    """On Linux. The figure of `getrusage` would start at the peak of the parent."""
    status = Path("/proc/self/status")
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else 0


def prepared(threads: int, call: str, path: Path) -> Callable[[], object]:
    if call == "run":
        return lambda: romopt.run(path, threads=threads)
    if call == "evaluate":
        model, points = romopt.load(path), np.load(path.with_name("points.npy"))
        return lambda: model.evaluate(points, threads=threads)
    snapshots = np.load(path)
    snapshots = snapshots if len(snapshots) == max(snapshots.shape) else snapshots.T
    return lambda: romopt.pod(snapshots, modes=20, threads=threads)


def main() -> None:
    call = prepared(int(sys.argv[1]), sys.argv[2], Path(sys.argv[3]))
    before = peak_bytes()
    times: list[float] = []
    while sum(times) < PATIENCE:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    print(json.dumps({"seconds": min(times), "added_bytes": peak_bytes() - before}))


if __name__ == "__main__":
    main()
