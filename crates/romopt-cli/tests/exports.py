"""What `romopt export` writes, as SciPy, NumPy and FMPy read it.

usage: exports.py ROMOPT
"""

import json
import os
import subprocess
import sys
import tempfile
import unittest
import zipfile
from pathlib import Path
from typing import Any

import fmpy
import fmpy.validation
import numpy as np
import scipy.io
import scipy.signal

ROMOPT = Path(sys.argv.pop(1)).resolve()
SAVED = Path(__file__).resolve().parents[3] / "fixtures" / "saved"

# Its wall is an input, so that the input's rate acts too.
PLATE = """problem = "transient-heat"
grid.cells = [12, 6]
parameters."λ" = { start = 2, min = 1, max = 5 }
parameters.room = { start = 20, min = 0, max = 40 }
regions."*" = { conductivity = "sqrt(λ) * (1 + x)", capacity = "1 + λ", source = "Wärme * y" }
boundaries = { left.temperature = "wall", right = { transfer = 3, ambient = "room" } }
time = { end = 4, steps = 80, initial = "steady" }
actuators = { "Wärme" = { start = 10, initial = 2 }, wall = { start = 30, initial = 25 } }
outputs = { near.point = [0.04, 0.5], wall.boundary = "left", Mitte.region = "*" }
"""


class Exports(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def romopt(self, line: str, **environment: str) -> dict:
        command = [ROMOPT, *line.split(), "--json"]
        done = subprocess.run(
            command, cwd=self.folder, capture_output=True, env=os.environ | environment
        )
        self.assertEqual(done.returncode, 0, done.stderr.decode())
        return json.loads(done.stdout)

    def reduce_plate(self) -> None:
        (self.folder / "case.toml").write_text(PLATE, encoding="utf-8")
        self.romopt("reduce case.toml --tolerance 1e-3 --model model.rom")

    def assert_close(self, found: np.ndarray, expected: np.ndarray) -> None:
        expected = np.array(expected)
        self.assertLess(np.abs(found - expected).max(), 1e-6 * np.abs(expected).max())

    def assert_fmus_give(
        self, expected: dict, export: str = "", first: int = 0, **options: Any
    ) -> None:
        """Both versions are valid, and give these outputs with long steps and with short ones."""
        times = np.array(expected["times"])
        for version in (2, 3):
            path = str(self.folder / f"{version} <&>.fmu")
            self.romopt(f"export model.rom --to unit.fmu --fmi {version} {export}")
            os.replace(self.folder / "unit.fmu", path)
            self.assertEqual(fmpy.validation.validate_fmu(path), [])
            for parts in (1, 7) if "max_step" not in options.get("start_values", {}) else (1,):
                interval = times[1] / parts
                table = fmpy.simulate_fmu(path, output_interval=interval, **options)
                found = np.array(table.tolist())[::parts]
                self.assert_close(found[:, 0], times)
                self.assert_close(found[first:, 1:], expected["outputs"][first:])

    def test_a_thermal_fmu_keeps_its_parameters_and_follows_held_inputs(self) -> None:
        self.reduce_plate()
        rows = [(0, 10, 30), (1, 10, 30), (1, -5, 12), (4, -5, 12)]
        lines = ["t,Wärme,wall", *(",".join(map(str, row)) for row in rows)]
        (self.folder / "u.csv").write_text("\n".join(lines), encoding="utf-8")
        point = "--set λ=4 --set room=5"
        expected = self.romopt(f"eval model.rom {point} --set input=u.csv --set steps=exact")
        inputs = np.array(rows, dtype=[(name, float) for name in ("time", "Wärme", "wall")])
        self.assert_fmus_give(expected, first=1, start_values={"λ": 4, "room": 5}, input=inputs)

        self.romopt("export model.rom --to unit.fmu")
        path = str(self.folder / "unit.fmu")
        names = [own.name for own in fmpy.read_model_description(path).modelVariables]
        self.assertEqual(names, ["time", "λ", "room", "Wärme", "wall", "near", "wall_", "Mitte"])
        with self.assertRaises(Exception):
            fmpy.simulate_fmu(path, start_values={"λ": 6}, logger=lambda *_: None)

    def test_an_fmu_steps_exactly_at_any_sizes_and_goes_back(self) -> None:
        self.reduce_plate()
        expected = self.romopt("eval model.rom --set steps=exact")["outputs"][-1]
        self.romopt("export model.rom --to unit.fmu")
        folder = fmpy.extract(self.folder / "unit.fmu", self.folder / "unit")
        unit = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder))
        unit.enterInitializationMode()
        unit.exitInitializationMode()
        start = unit.getFMUstate()
        for times in ([0, 4], [0, 1e-9, 0.003, 0.3, 0.31, 3.999, 4]):
            unit.setFMUstate(start)
            for time, step in zip(times, np.diff(times), strict=False):
                unit.doStep(time, step)
            self.assert_close(np.array(unit.getReal([5, 6, 7])), expected)
        unit.freeFMUstate(start)
        unit.freeInstance()

    def test_the_matrices_simulate_in_scipy(self) -> None:
        self.reduce_plate()
        expected = self.romopt("eval model.rom --set λ=3 --set steps=exact")
        for name in ("model.mat", "model.npz"):
            self.romopt(f"export model.rom --set λ=3 --to {name}")
        matlab = scipy.io.loadmat(self.folder / "model.mat", simplify_cells=True)
        for saved in (matlab, np.load(self.folder / "model.npz")):
            self.assertEqual(list(saved["input_names"]), ["Wärme", "wall", "constant"])
            self.assertEqual(list(saved["parameter_values"]), [3, 20])
            system, inputs = [saved[name] for name in "ABCD"], [[10, 30, 1]] * 81
            outputs = scipy.signal.lsim(tuple(system), inputs, expected["times"], saved["x0"])[1]
            self.assert_close(outputs[1:], expected["outputs"][1:])

    def test_a_balanced_fmu_agrees_with_eval(self) -> None:
        random = np.random.default_rng(1)
        spin = random.normal(size=(30, 30))
        a = 20 * (spin - spin.T) - np.diag(np.logspace(-1, 4, 30))
        np.savez(self.folder / "s.npz", A=a, B=random.normal(size=(30, 2)), C=np.ones((1, 30)))
        system = 'system = { linear = "s.npz:A", input = "s.npz:B", output = "s.npz:C" }'
        (self.folder / "case.toml").write_text(f'problem = "control"\n{system}')
        self.romopt("reduce case.toml --order 8 --keep-gain --model model.rom")
        expected = self.romopt("eval model.rom --set input=[1,-2]")
        self.assert_fmus_give(expected, start_values={"u1": 1, "u2": -2})

    def test_a_projection_fmu_agrees_with_eval(self) -> None:
        for scheme in ("runge-kutta", "implicit"):
            case = SAVED / "projection.toml"
            self.romopt(f"run {case} --set training.scheme={scheme} --out .")
            expected = self.romopt("eval model.rom --set impulse=0.7")
            step = self.romopt("export model.rom --to unit.fmu")["parameters"]["max_step"]
            self.assert_fmus_give(expected, "--set impulse=0.7", start_values={"max_step": step})

    def test_the_manual_ends_in_fmpy(self) -> None:
        page = (SAVED.parents[1] / "docs" / "models.md").read_text(encoding="utf-8")
        self.romopt("reduce --example board-model --order 30 --model board.rom")
        script = page.split("```python")[1].split("```")[0]
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=self.folder)
        point = "--set k_plane=30 --set h_air=50 --set p_cpu=4 --set steps=exact"
        expected = self.romopt(f"eval board.rom {point}")["outputs"][-1][:1]
        self.assert_close(np.array([float(printed)]), expected)

    def test_without_a_compiler_an_fmu_has_source_that_compiles_cleanly(self) -> None:
        self.reduce_plate()
        for version in (2, 3):
            result = self.romopt(f"export model.rom --to 1-é.fmu --fmi {version}", CC="no-such")
            self.assertIsNone(result["binary"])
            self.assertIn("no C compiler", result["warnings"][0])
            source = zipfile.ZipFile(self.folder / "1-é.fmu").read("sources/model_1__.c")
            strict = "cc -std=c99 -pedantic -Wall -Wextra -Werror -fsyntax-only -x c -"
            subprocess.run(strict.split(), input=source, check=True)


if __name__ == "__main__":
    unittest.main()
