"""Cases from files and from memory, against the command and against exact answers."""

import tomllib
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import meshio
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from conftest import ROOT, command
from numpy.testing import assert_allclose

import romopt


def keys_of(example):
    command(f"new {example} .")
    return tomllib.loads(Path("case.toml").read_text())


@pytest.mark.parametrize("example", ["fin", "pipe", "mold", "toy", "steady-control"])
def test_each_key_of_the_command_is_an_attribute(example):
    expected, found = command(f"run --example {example}"), romopt.run(example=example)
    assert set(expected) <= set(found.to_dict())
    assert_allclose(found.objective, expected["objective"], rtol=1e-9)
    assert_allclose(found.history["objective"], [row["objective"] for row in expected["history"]])


def test_bad_input_has_the_message_of_the_command():
    with pytest.raises(romopt.InputError) as caught:
        romopt.run(example="fin", set={"k9": 1})
    assert str(caught.value) == command("run --example fin --set k9=1")["error"]


@pytest.mark.parametrize(
    "form",
    [
        sp.csr_matrix,
        sp.csc_array,
        sp.lil_array,
        sp.dok_array,
        lambda own: sp.coo_array(own).astype(np.float32),
        lambda own: own.toarray(),
        lambda own: np.asfortranarray(own.toarray()[::-1])[::-1],
        lambda own: own.toarray().astype(">f8"),
        lambda own: own.toarray().tolist(),
        lambda own: pd.DataFrame(own.toarray()),
    ],
)
def test_a_matrix_may_have_any_form(pipe, form):
    case = pipe.case()
    case["operator"][1]["matrix"] = form(pipe.convection)
    assert_allclose(romopt.simulate(case, set={"v": 3}).state, pipe.state(1, 3), rtol=1e-10)


def test_a_fit_finds_its_truth_and_a_simulation_starts_there(pipe):
    fit = romopt.run(pipe.case(), set={"objective.sigma": np.full(8, 1e-3)})
    assert_allclose([fit.parameters["k"], fit.parameters["v"]], [0.3, 2], rtol=1e-5)
    assert_allclose(fit.measurements["sigma"], 1e-3)
    assert_allclose(romopt.simulate(pipe.case(), start=fit).state, pipe.state(0.3, 2), rtol=1e-5)


def test_a_false_promise_is_refused_and_a_true_one_keeps_the_bounds(pipe):
    case = pipe.case()
    case["operator"][0]["semidefinite"] = True
    found = romopt.reduce(case, order=3).evaluate(k=0.2, v=3)
    assert np.all(abs(found.sensors - pipe.probes @ pipe.state(0.2, 3)) <= found.sensor_bounds)
    case["operator"][0]["matrix"] = -pipe.diffusion
    with pytest.raises(romopt.InputError, match="operator.1.semidefinite"):
        romopt.run(case)


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        pl.DataFrame,
        dict,
        lambda own: {"color": ["#f00", "%b"]} | own | {"sigma": 1e-4},
        lambda own: pd.DataFrame(own).set_index("x"),
        lambda own: pd.DataFrame(own).to_records(index=False),
        lambda own: np.column_stack([own["x"], own["value"]]),
    ],
)
def test_a_table_may_have_any_form(form):
    # A rod with a source and cold ends is at x (1 - x) / 2k.
    case = {
        "problem": "steady-heat",
        "grid": {"cells": np.array([40])},
        "parameters": {"k": {"start": np.float32(1), "min": 0.1, "max": np.inf}},
        "regions": {"*": {"conductivity": "k", "source": 1}},
        "boundaries": {"*": {"temperature": 0}},
        "objective": {"sensors": form({"x": [0.25, 0.5], "value": [0.0375, 0.05]})},
    }
    fit = romopt.run(case)
    assert_allclose(fit.parameters["k"], 2.5, rtol=1e-5)
    assert len(fit.measurements) == 2
    assert_allclose(fit.field, fit.points[:, 0] * (1 - fit.points[:, 0]) / 5, atol=1e-6)


@pytest.mark.parametrize(
    "index",
    [
        lambda times: pd.Index(times),
        lambda times: pd.Index(times, name="time"),
        lambda times: pd.to_timedelta(times, unit="s"),
        lambda times: pd.Timestamp("2026-12-31 23:59:59") + pd.to_timedelta(times, unit="s"),
        lambda times: pd.Timestamp("2026-06-01", tz="UTC") + pd.to_timedelta(times, unit="s"),
    ],
)
def test_a_log_may_have_its_times_in_the_index(index):
    times = np.arange(0, 2.01, 0.25)
    log = pd.DataFrame({"y1": 3 * np.exp(-0.7 * times)}, index(times)).astype("Float64")
    log.iloc[3, 0] = pd.NA
    case = {
        "problem": "control",
        "parameters": {"rate": {"start": 1, "min": 0.1, "max": 5}},
        "system": {"linear": {"matrix": [[-1]], "coefficient": "rate"}, "initial": [3]},
        "time": {"end": 2, "steps": 400},
        "objective": {"readings": log, "sigma": 1e-4},
    }
    for readings in (log, log["y1"]):
        fit = romopt.run(case, set={"objective.readings": readings})
        assert_allclose(fit.parameters["rate"], 0.7, rtol=1e-4)
        assert len(fit.measurements) == 8
    assert_allclose(fit.sensor_history["y1"], 3 * np.exp(-0.7 * fit.sensor_history["t"]), rtol=1e-4)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("start", ["09:00:00", "2026-01-10T14:00:00Z"])
def test_the_start_time_is_on_the_clock_of_the_log(form, start):
    first = datetime(2026, 1, 10, 9, tzinfo=ZoneInfo("America/New_York"))
    log = form({"time": [first + timedelta(seconds=own) for own in (5, 10)], "y1": [1.0, 1.0]})
    case = {
        "problem": "control",
        "parameters": {"level": {"start": 2}},
        "system": {"linear": [[0]], "initial": {"vector": [1], "coefficient": "level"}},
        "time": {"end": 10, "steps": 2},
        "objective": {"readings": log, "sigma": 0.01, "start_time": start},
    }
    assert list(romopt.run(case).measurements["t"]) == [5, 10]


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_a_tensor_is_an_array(form):
    # x' = -x y and y' = 0.
    quadratic = np.zeros((2, 2, 2))
    quadratic[0, 0, 1] = -1
    system = {"linear": np.zeros((2, 2)), "quadratic": form(quadratic), "initial": [1, 2]}
    case = {"problem": "control", "system": system, "time": {"end": 1, "steps": 400}}
    assert_allclose(romopt.simulate(case).state, [np.exp(-2), 2], rtol=1e-4)


@pytest.mark.parametrize("example", ["fin", "heat-sink"])
def test_a_mesh_of_meshio_gives_what_its_file_does(example):
    case = keys_of(example)
    expected = romopt.simulate(case)
    found = romopt.simulate(case | {"mesh": meshio.read(case["mesh"], "gmsh")})
    assert found.outputs == pytest.approx(expected.outputs, rel=1e-9)


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20", "hexahedron27", "wedge", "quad9"])
def test_the_nodes_of_meshio_are_in_its_order(kind):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    corners = np.vstack([corners, corners + [0, 0, 1]])
    edges = "01 12 23 30 45 56 67 74 04 15 26 37"
    nodes = {
        "tetra10": "0 1 3 4 01 13 03 04 14 34",
        "hexahedron20": f"0 1 2 3 4 5 6 7 {edges}",
        "hexahedron27": f"0 1 2 3 4 5 6 7 {edges} 07 16 05 27 02 46 06",
        "wedge": "0 1 3 4 5 7",
        "quad9": "0 1 2 3 01 12 23 30 02",
    }[kind].split()
    points = np.array([corners[list(map(int, own))].mean(axis=0) for own in nodes])
    mesh = meshio.Mesh(points, [(kind, [range(len(nodes))])], cell_data={"material": [[7]]})
    case = {
        "problem": "steady-heat",
        "mesh": {"file": mesh, "region_field": "material", "boundaries": {"skin": "x > -1"}},
        "regions": {7: {"conductivity": 1e6, "source": 1}},
        "boundaries": {"skin": {"transfer": 1, "ambient": 0}},
    }
    # It is at one temperature, its volume over its surface.
    ratios = {"tetra10": 1 / (9 + 3 * 3**0.5), "wedge": 0.5 / (3 + 2**0.5), "quad9": 1 / 4}
    assert_allclose(romopt.simulate(case).state, ratios.get(kind, 1 / 6), rtol=1e-5)


def test_wedges_and_pyramids_of_second_order_keep_the_order_of_gmsh():
    path = ROOT / "fixtures/formats/complete-gmsh.msh"

    def mean(mesh):
        physics = {"regions": {"*": {"conductivity": 1, "source": 1}}}
        physics["boundaries"] = {"skin": {"transfer": 1, "ambient": 0}}
        table = {"file": mesh, "boundaries": {"skin": "x > -1e9"}}
        case = {"problem": "steady-heat", "mesh": table} | physics
        return romopt.simulate(case).outputs["mean_temperature"]

    assert_allclose(mean(meshio.read(path, "gmsh")), mean(path), rtol=1e-9)


def test_sets_of_cells_and_of_points_are_groups():
    points = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    mesh = meshio.Mesh(
        points,
        [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]]), ("line", [[0, 3]])],
        cell_sets={"soft": [[True, False], []], "hard": [[1], None], "hot": [[], [0]]},
        point_sets={"cold": np.array(points)[:, 0] == 2},
    )
    case = {
        "problem": "steady-heat",
        "mesh": mesh,
        "regions": {"soft": {"conductivity": 1}, "hard": {"conductivity": 4}},
        "boundaries": {"hot": {"flux": 1}, "cold": {"temperature": 0}},
    }
    assert_allclose(romopt.simulate(case).state, [1.25, 0.25, 0] * 2, atol=1e-12)


def test_a_model_bounds_its_error_at_arrays_of_points(pipe):
    romopt.reduce(pipe.case(), tolerance=1e-2).save("pipe.rom")
    model = romopt.load("pipe.rom")
    k, v = np.array([[0.1], [0.7], [2.0]]), np.array([0.5, 3.3])
    grid = model.evaluate(k=k, v=v)
    exact = [[pipe.probes @ pipe.state(a, b) for b in v] for a in k[:, 0]]
    assert grid.sensors.shape == (3, 2, 8) and grid.objective.shape == (3, 2)
    assert np.all(abs(grid.sensors - exact) <= grid.sensor_bounds)

    one = command("eval pipe.rom --set k=0.7 --set v=3.3")["points"][0]["sensors"]
    assert_allclose(model.evaluate(k=0.7, v=3.3).sensors, one, rtol=1e-10)
    frame = pd.DataFrame({"v": [3.3], "k": [0.7]})
    frame.to_csv("points.csv")
    for points in ([[0.7, 3.3]], frame, frame.assign(label="a"), dict(frame), "points.csv"):
        assert_allclose(model.evaluate(points).sensors, [one], rtol=1e-10)
    assert_allclose(model.evaluate(frame.iloc[0]).sensors, one, rtol=1e-10)
    assert_allclose(model.evaluate([[3.3]], k=0.7).sensors, [one], rtol=1e-10)
    with pytest.raises(romopt.InputError, match="point 1: .*`k`"):
        model.evaluate(k=[1, np.nan])


def test_a_model_in_time_is_simulated_and_exported():
    system = {"linear": np.diag([-1.0, -2.0]), "input": [1, 1], "output": [1, 1]}
    case = {"problem": "control", "system": system, "time": {"end": 2, "steps": 400}}
    model = romopt.reduce(case, order=2)
    for step in (1, "1", np.array([[0, 1], [2, 1]]), {"t": [0, 2], "u1": [1, 1]}):
        found = model.evaluate(input=step)
        exact = 1.5 - np.exp(-found.times) - 0.5 * np.exp(-2 * found.times)
        assert_allclose(found.outputs[:, 0], exact, atol=1e-4)
    assert romopt.export(model, "model.npz").order == 2
    assert_allclose(np.sort(np.linalg.eigvals(np.load("model.npz")["A"])), [-2, -1])


def test_released_models_load():
    paths = list((ROOT / "fixtures/saved").rglob("*.rom"))
    assert {romopt.load(path).kind for path in paths} >= {"certified-model", "petrov-galerkin"}
