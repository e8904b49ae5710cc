"""`pod` and `solve`, against NumPy."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import second_difference
from numpy.testing import assert_allclose

import romopt

RANDOM = np.random.default_rng(1)
SNAPSHOTS = RANDOM.normal(size=(300, 12)) * 0.5 ** np.arange(12) @ RANDOM.normal(size=(12, 30))


def unaligned(array):
    moved = np.frombuffer(b"\0" + array.tobytes(), offset=1)
    return moved.reshape(array.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.ascontiguousarray,
        np.asfortranarray,
        np.transpose,
        unaligned,
        pd.DataFrame,
        sp.csr_array,
        lambda own: np.repeat(own, 2, axis=0)[::2],
        lambda own: np.repeat(own, 2, axis=1)[:, ::2],
        lambda own: np.hstack([own, own])[:, :30],
        lambda own: own[::-1, ::-1].copy()[::-1, ::-1],
        lambda own: [column.reshape(20, 15) for column in own.T],
    ],
)
@pytest.mark.parametrize("method", [None, "exact", "snapshots", "lanczos", "streaming"])
def test_snapshots_may_have_any_layout(form, method):
    found = romopt.pod(form(SNAPSHOTS), modes=5, method=method)
    left, values, right = np.linalg.svd(SNAPSHOTS, full_matrices=False)
    assert_allclose(found.singular_values, values[:5], rtol=1e-5)
    assert_allclose(
        found.basis @ found.coefficients, left[:, :5] * values[:5] @ right[:5], atol=1e-3
    )


def test_modes_are_orthonormal_in_the_weight_and_the_snapshots_stay():
    mass, given = sp.eye_array(300) + 0.2 * second_difference(300), SNAPSHOTS.copy()
    found = romopt.pod(given, tolerance=1e-8, weight=mass, center=True)
    assert_allclose(found.basis.T @ mass @ found.basis, np.eye(found.modes), atol=1e-9)
    assert_allclose(found.mean[:, None] + found.basis @ found.coefficients, SNAPSHOTS, atol=1e-6)
    assert np.array_equal(given, SNAPSHOTS)


def test_a_file_beyond_the_memory_gives_its_basis_too():
    np.save("y.npy", SNAPSHOTS)
    found = romopt.pod("y.npy", tolerance=1e-8, memory="10K")
    assert not found.in_memory
    assert_allclose(found.basis @ found.coefficients, SNAPSHOTS, atol=1e-6)


@pytest.mark.parametrize(
    "method", [None, "exact", "snapshots", "lanczos", "randomized", "streaming"]
)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_entry_that_is_not_finite_is_refused(method, bad):
    snapshots = SNAPSHOTS.copy()
    snapshots[299, 7] = bad
    with pytest.raises(romopt.InputError, match="snapshots: .*299"):
        romopt.pod(snapshots, modes=3, method=method)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak memory from /proc")
@pytest.mark.parametrize("order", "CF")
def test_snapshots_are_not_copied(order):
    script = f"""
import numpy as np, romopt
peak = lambda: 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
y = np.ones((100_000, 300), order="{order}")
y[::3, ::7] = 2
before = peak()
romopt.pod(y, modes=2, threads=1)
assert peak() - before < y.nbytes / 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("seed", range(8))
def test_random_systems_are_solved(seed):
    random, size = np.random.default_rng(seed), 30
    a = sp.random_array((size, size), density=0.2, rng=random) + 4 * sp.eye_array(size)
    a = a * (1 + 1j) if seed % 2 else a
    x = random.normal(size=[(size,), (size, 1), (size, 3), (size, size)][seed // 2])
    found = romopt.solve(a, a @ x, tolerance=1e-10)
    assert found.status == "converged" and found.x.shape == x.shape
    assert_allclose(found.x, x, atol=1e-8)
