"""What Python's users expect of any library."""

import io
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import Pipe
from test_own_code import Linear, decay, decay_case

import romopt

# It would take hours.
ENDLESS = {"example": "cavity-lid", "set": {"time.steps": 5_000_000}}

UNALIGNED = {"value": pd.Series([1, 2], [0, 1]), "sigma": pd.Series([1, 2], [1, 0])}


class OwnError(Exception):
    pass


def after(count, function):
    """The function, which raises at its call of this number."""
    calls = iter(range(1, count))

    def failing(*arguments, **keywords):
        if next(calls, None) is None:
            raise OwnError(count)
        return function(*arguments, **keywords)

    return failing


@pytest.mark.parametrize("count", [1, 2, 4])
def test_an_exception_comes_back_as_itself(pipe, count):
    stepped = Linear(0).case("adjoint")
    stepped["system"]["adjoint"] = after(count, stepped["system"]["adjoint"])
    for case, callback in [
        (decay_case(model=after(count, decay)), None),
        (decay_case(), after(count, lambda _: None)),
        (pipe.case() | {"solver": after(count, sp.linalg.splu)}, None),
        (stepped, None),
    ]:
        with pytest.raises(OwnError) as caught:
            romopt.run(case, callback=callback, out="results")
        assert caught.value.args == (count,) and caught.traceback[-1].name == "failing"
        assert not Path("results/result.json").exists()


def test_own_code_runs_on_the_calling_thread_and_may_call_romopt():
    threads = set()

    def model(first, rate):
        threads.add(threading.current_thread())
        return romopt.solve(np.eye(30), decay(first, rate), tolerance=1e-12).x

    assert romopt.run(decay_case(model=model), threads=2).status == "converged"
    assert threads == {threading.current_thread()}


def test_ctrl_c_stops_the_work_and_the_gil_is_free():
    # Only with the GIL can the timer send the signal.
    threading.Timer(1.0, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        romopt.simulate(**ENDLESS, out="results")
    deadline = time.monotonic() + 60
    while True:
        before = time.process_time()
        time.sleep(0.2)
        if time.process_time() - before < 0.01:
            break
        assert time.monotonic() < deadline, "the job goes on in the background"
    assert not Path("results/result.json").exists()


def test_ctrl_c_stops_the_command():
    line = "simulate --example cavity-lid --set time.steps=5000000".split()
    with subprocess.Popen([Path(sys.executable).with_name("romopt"), *line]) as process:
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT


def test_a_callback_sees_each_iteration_and_may_stop_the_run():
    seen = []
    fit = romopt.run(decay_case(), callback=lambda now: seen.append(now) or len(seen) == 3)
    assert fit.status == "interrupted" and [now.iterations for now in seen] == [0, 1, 2]
    assert list(seen[-1].solution) == list(fit.parameters.values())


def test_warnings_name_the_calling_line():
    with pytest.warns(romopt.RomoptWarning, match="no parameter is free") as caught:
        fit = romopt.run(decay_case(parameters={"first": 8, "rate": 0.6}))
    assert caught[0].filename == __file__ and fit.warnings[0] == str(caught[0].message)
    with pytest.warns(romopt.RomoptWarning) as caught:
        romopt.run(example="fin", max_iterations=0)
    assert caught[-1].category is romopt.ConvergenceWarning and caught[-1].filename == __file__


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_gets_a_bar(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    romopt.run(decay_case(), callback=lambda _: time.sleep(0.15))
    assert ("gauss-newton: iteration" in sys.stderr.getvalue()) == is_terminal


def test_results_print_and_pickle(pipe):
    model = romopt.reduce(pipe.case(), order=3)
    results = [
        romopt.run(pipe.case()),
        romopt.run(decay_case()),
        romopt.simulate(decay_case()),
        romopt.pod(np.eye(5), modes=2),
        romopt.solve(np.eye(2), [1, 2]),
        model.evaluate(k=1),
        model.evaluate(k=[1, 2]),
        model,
    ]
    for result in results:
        copy = pickle.loads(pickle.dumps(result))
        assert str(copy) == str(result) != "" and "--out" not in str(result)
        assert copy.report() == result.report()
        assert copy.to_dict().keys() == result.to_dict().keys()
    assert copy.evaluate(k=1).objective == model.evaluate(k=1).objective


def test_a_notebook_shows_the_report_and_names_stay_text():
    data = {"name": ["<script>"] * 30, "value": decay(8, 0.6) + 0.01 * (-1) ** np.arange(30)}
    fit = romopt.run(decay_case(objective={"data": data}))
    assert "&lt;script&gt;" in fit.report() and "<script>" not in fit.report()
    assert fit._repr_html_().startswith("<div><iframe sandbox") and "<svg" in fit.report()


def fitted(_):
    return romopt.run(Pipe(200).case(), threads=2).parameters["k"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_jobs_run_in_threads_and_after_a_fork():
    expected = pytest.approx([fitted(0)] * 4)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fitted, range(4))) == expected
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(fitted, range(4)).get(60) == expected


def changed(key, value):
    return lambda: romopt.run(Pipe().case(), set={key: value})


def looped():
    case = {}
    case["grid"] = case
    return case


@pytest.mark.parametrize(
    "call, start",
    [
        (changed("operator.1.matrix", np.eye(3)[:2]), "the case: operator.1.matrix"),
        (changed("operator.1.matrix", np.full((40, 40), np.nan)), "operator.1.matrix: entry"),
        (changed("operator.1.matrix", sp.eye_array(40) * np.inf), "operator.1.matrix: entry"),
        (changed("operator.1.matrix", np.eye(40) * 1j), "operator.1.matrix: the matrix is complex"),
        (changed("operator.1.matrix", np.zeros((2, 2, 2))), "operator.1.matrix: has the shape"),
        (changed("operator.1.matrix", object()), "operator.1.matrix: must be"),
        (changed("load.vector", np.ones(3)), "the case: load.vector"),
        (changed("load.vector", np.ones(0)), "the case: load.vector"),
        (changed("load.vector", np.array(["a"])), "load.vector: must be an array of numbers"),
        (changed("load.vector", [[1], [2, 3]]), "load.vector: is no array"),
        (changed("objective.data", np.ma.masked_all(8)), "objective.data: has masked"),
        (changed("objective.data", {"value": [1], "sigma": [1, 2]}), "objective.data: the column"),
        (changed("objective.sigma", pd.Series({"b": 1, "a": 2})), "objective.sigma: is read by"),
        (changed("objective.data", UNALIGNED), "objective.data: its series differ"),
        (changed("k", np.nan), "the case: parameters.k.start"),
        (changed("k", 10**30), "k: "),
        (changed("k", None), "k: must be"),
        (lambda: romopt.run(looped()), "grid: is nested"),
        (lambda: romopt.run(3), "case: must be"),
        (lambda: romopt.run(), "case: give"),
        (lambda: romopt.run(example="fin", tolerance=-1), "invalid value '-1' for `tolerance`"),
        (lambda: romopt.run(example="fin", method="sqq"), "invalid value 'sqq' for `method`"),
        (lambda: romopt.run(example="fin", threads=0), "threads: "),
        (lambda: romopt.run(example="fin", out=3), "out: "),
        (lambda: romopt.run(example="fin", callback=3), "callback: "),
        (lambda: romopt.run(decay_case(model=lambda **_: None)), "the result of `model`: "),
        (lambda: romopt.run(decay_case(model=lambda **_: [1, 2])), "model: returns the shape"),
        (lambda: romopt.run(decay_case(model=lambda **_: decay(np.nan, 1))), "the case: model: "),
        (lambda: romopt.run(decay_case(jacobian=lambda **_: np.ones((2, 30)))), "jacobian: "),
        (lambda: romopt.run(decay_case(model="decay")), "model: must be a function"),
        (lambda: romopt.pod(np.zeros((0, 3))), "snapshots: "),
        (lambda: romopt.pod(np.eye(3), modes=0), "invalid value '0' for `modes`"),
        (lambda: romopt.pod(np.eye(3), weight=np.eye(2)), "weight: "),
        (lambda: romopt.pod([np.ones(3), np.ones(4)]), "snapshots[1]: "),
        (lambda: romopt.solve(np.eye(3), np.ones(5)), "b: "),
        (lambda: romopt.solve(np.ones((3, 3)), np.ones(3)), "a: the matrix is singular"),
        (lambda: romopt.load("none.rom"), "none.rom: cannot be read"),
        (lambda: romopt.load(__file__), __file__),
    ],
)
def test_an_error_names_its_argument(call, start):
    with pytest.raises(romopt.InputError) as caught:
        call()
    assert str(caught.value).startswith(start)
