"""Results. Each key of the command's JSON is an attribute."""

import html
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import ConvergenceWarning, warn
from ._inputs import Array

if TYPE_CHECKING:
    from ._model import Model

Table = NDArray[np.void]

MOST_LINES = 60


def table_of(columns: Mapping[str, Any]) -> Table:
    arrays = {name: column_of(values) for name, values in columns.items()}
    count = len(next(iter(arrays.values())))
    table = np.empty(count, [(name, values.dtype) for name, values in arrays.items()])
    for name, values in arrays.items():
        table[name] = values
    return table


def column_of(values: Any) -> NDArray[Any]:
    array = np.asarray(values)
    return array.astype(float) if array.dtype == object else array


def is_number(value: object) -> bool:
    return value is None or isinstance(value, numbers.Real)


def with_arrays(value: Any) -> Any:
    """JSON with arrays for its lists of numbers, and structured ones for its lists of rows."""
    if isinstance(value, dict):
        return {key: with_arrays(own) for key, own in value.items()}
    if not isinstance(value, list | tuple) or not value:
        return value
    first = value[0]
    if isinstance(first, dict):
        is_flat = all(is_number(own) or isinstance(own, str) for own in first.values())
        if is_flat and first and all(row.keys() == first.keys() for row in value):
            return table_of({key: [row[key] for row in value] for key in first})
        return [with_arrays(row) for row in value]
    while isinstance(first, list | tuple) and first:
        first = first[0]
    return column_of(value) if is_number(first) else value


class Result:
    """What a job has found. `dir` lists its attributes, and `print` shows the command's summary."""

    warnings: list[str]
    """Each warning. A sound case gives none."""
    notes: list[str]
    """The choices that romopt has made for you."""
    total_seconds: float

    def __init__(self, finished: _native.Finished, notes: Sequence[str] = ()) -> None:
        self._finished: _native.Finished | None = finished
        self._texts: dict[str, str | None] = {}
        for name, value in finished.keys.items():
            # Each combination has parameters of its own, so they make no table.
            vars(self)[name] = value if name == "free_combinations" else with_arrays(value)
        for name, value in finished.arrays.items():
            vars(self)[name] = table_of(value) if isinstance(value, dict) else value
        self.notes = list(notes)

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(key for key in vars(self) if not key.startswith("_"))
        raise AttributeError(f"this result has no `{name}`, but: {known}", name=name, obj=self)

    def to_dict(self) -> dict[str, Any]:
        """All attributes by name."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def report(self) -> str:
        """A page of HTML: the command's `report.html` where it has one, and else the summary."""
        return self._text("page") or f"<pre>{html.escape(str(self))}</pre>"

    def __str__(self) -> str:
        # The command's hint on its flags is of no use here.
        parts = (self._text("summary") or "").split("\n\n")
        parts = [part for part in parts if not part.startswith("Add --out")]
        if calls := vars(self).get("calls"):
            parts.append("Calls: " + ", ".join(f"{n} to `{name}`" for name, n in calls.items()))
        parts += [f"Note: {note}." for note in self.notes]
        return "\n\n".join(parts + [f"Warning: {warning}." for warning in self.warnings])

    def __repr__(self) -> str:
        lines = str(self).split("\n")
        if len(lines) > MOST_LINES:
            lines[MOST_LINES - 15 : -15] = ["..."]
        return "\n".join(lines)

    def _repr_html_(self) -> str | None:
        page = self._text("page")
        if page is None:
            return None
        # The frame keeps the page's styles out of the notebook.
        style = "width: 100%; height: 40em; border: 0; resize: vertical; background: white"
        return f'<div><iframe sandbox style="{style}" srcdoc="{html.escape(page)}"></iframe></div>'

    def __getstate__(self) -> dict[str, Any]:
        texts = {kind: self._text(kind) for kind in ("summary", "page")}
        return vars(self) | {"_finished": None, "_texts": texts}

    def _text(self, kind: str) -> str | None:
        """The summary or the page, which is drawn when it is first asked for."""
        if kind not in self._texts:
            self._texts[kind] = getattr(self._finished, kind)()
        return self._texts[kind]

    def _warn_unless_converged(self) -> None:
        status = vars(self).get("status", "converged")
        if status not in ("converged", "interrupted"):
            warn(
                f"the status is `{status}`, and not `converged`; print the result",
                ConvergenceWarning,
            )


class Run(Result):
    """The result of `run`. Which attributes it has depends on the kind of case."""

    status: str
    """`converged`, `iteration-limit`, `stalled`, `interrupted`, `infeasible` or `unverified`."""
    method: str
    objective: float
    """The full model's cost at the best point."""
    iterations: int
    full_solves: int
    history: Table
    """A row for the start, and one for each iteration."""
    parameters: dict[str, float]
    standard_errors: dict[str, float | None]
    """None where the readings give none, as for a parameter on a bound."""
    sensors: Array
    """The model's readings."""
    measurements: Table
    """Each reading's `experiment`, `sensor`, `t`, `value`, `fitted` and `sigma`."""
    control: Array
    """In time, a row of signals for each step. Of a steady control, its value at each node."""
    solution: Array
    """The optimizer's variables: the parameters in their order, or the control's coefficients."""
    state: Array
    """The full model's unknowns. In time, they are the first experiment's at the end."""
    points: Array
    field: Array
    """The temperature, or a flow's own field, at those `points`."""
    sensor_history: Table
    output_history: Table
    control_history: Table
    """Like the other two histories, it has the column `t` and one for each name."""
    model: "Model"
    """The trained model of a projection."""
    calls: dict[str, int]
    """How often each of your own functions was called."""


class Simulation(Result):
    """The result of `simulate`. Its arrays are named as those of a `Run`."""

    objective: float
    sensors: Array
    outputs: dict[str, float]
    """In time, those at the end."""
    state: Array
    points: Array
    field: Array
    output_history: Table


class TaylorTest(Result):
    """The result of `taylor_test`. It is true if the test is passed."""

    passed: bool
    gradient_order: float
    """About 2, or more, if the derivatives are right, and about 1 if not."""

    def __bool__(self) -> bool:
        return self.passed


class Evaluation(Result):
    """What a saved model predicts. Arrays of parameters put their axes first in each attribute."""

    parameters: dict[str, Any]
    sensors: Array
    """The readings of a steady model."""
    sensor_bounds: Array
    """Bounds on their distances from the full model's."""
    objective: Any
    objective_bound: Any
    error_bound: Any
    """A bound on the state's relative error."""
    times: Array
    outputs: Array
    """Of a model in time, a row for each of the `times`."""
    output_bounds: Array | None


class Export(Result):
    """The result of `export`."""

    file: str
    order: int
    input_names: list[str]
    output_names: list[str]


class Pod(Result):
    """The result of `pod`. The snapshots, as columns, are near `basis @ coefficients`."""

    basis: Array
    """A column for each mode, orthonormal in the `weight`."""
    coefficients: Array
    mean: Array | None
    """What `center` has taken from each snapshot."""
    singular_values: Array
    modes: int
    energy: float
    relative_error: float


class Solution(Result):
    """The result of `solve`."""

    x: NDArray[Any]
    status: str
    method: str
    relative_residual: float
    estimated_error: float
    """An estimate of the relative error, and no bound."""
