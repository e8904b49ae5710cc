"""Runs each Python example of the manual."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, command

import romopt

EXAMPLES = Path(__file__).parents[1] / "examples"
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("crates/*/README.md")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text()],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_a_page_works(page, capsys):
    """Its blocks share their names. A `text` block after one must be in what that has printed."""
    names, printed = {}, None
    for kind, body in re.findall(r"^```(\w*).*?\n(.*?)^```", page.read_text(), re.M | re.S):
        if kind == "sh":
            for line in re.findall(r"^romopt (new [^#\n]*)", body, re.M):
                command(line)
        elif kind == "python":
            exec(compile(body, str(page), "exec"), names)
        elif kind == "text" and printed is not None:
            assert all(line in printed for line in body.splitlines()), printed
        printed = capsys.readouterr().out if kind == "python" else None


def test_the_docstring_works():
    assert doctest.testmod(romopt)[:2] == (0, 3)


def test_the_stubs_are_those_of_the_module():
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "romopt._native"], check=True)


def test_scikit_fem_gives_the_fit_of_our_own_elements():
    command("new heat-sink")
    case = runpy.run_path(EXAMPLES / "heat_sink.py")["case"]
    expected = command("run heat-sink/case.toml")["parameters"]
    assert romopt.run(case).parameters == pytest.approx(expected, rel=1e-6)


def test_the_manual_shows_that_example_in_twenty_lines():
    code = (EXAMPLES / "heat_sink.py").read_text().split("\n", 2)[2]
    assert code in (ROOT / "docs/own-solver.md").read_text()
    assert sum(line != "" for line in code.splitlines()) <= 20


def test_the_traps_are_set_and_the_growth_is_found():
    names = runpy.run_path(EXAMPLES / "traps.py")
    best, fit = names["best"], names["fit"]
    assert best.status == "converged" and abs(best.state.mean() - 0.5) < 0.1
    assert abs(fit.parameters["growth"] - 1.3) < 3 * fit.standard_errors["growth"]
