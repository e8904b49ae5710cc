import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    """The JSON of the command that the package installs."""
    program = Path(sys.executable).with_name("romopt")
    done = subprocess.run([program, *line.split(), "--json"], capture_output=True, check=False)
    return json.loads(done.stdout)


def second_difference(size):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()


class Pipe:
    """Diffusion k and convection v on a line, read at every fifth node, with k = 0.3 and v = 2."""

    def __init__(self, size=40):
        self.diffusion = second_difference(size) * size
        self.convection = sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(size, size))
        self.load = np.full(size, 1 / size)
        self.probes = sp.eye_array(size).tocsr()[2::5]

    def state(self, k, v):
        return np.linalg.solve((k * self.diffusion + v * self.convection).toarray(), self.load)

    def case(self):
        return {
            "problem": "affine",
            "parameters": {
                "k": {"start": 1, "min": 0.1, "max": 2},
                "v": {"start": 1, "min": 0.5, "max": 4},
            },
            "operator": [
                {"matrix": self.diffusion, "coefficient": "k"},
                {"matrix": self.convection, "coefficient": "v"},
            ],
            "load": {"vector": self.load},
            "objective": {"observation": self.probes, "data": self.probes @ self.state(0.3, 2)},
        }


@pytest.fixture
def pipe():
    return Pipe()
