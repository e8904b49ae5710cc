"""What a job tells as it goes: a bar, warnings, and the iterations for a callback."""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ._errors import warn
from ._inputs import Array

# A job that ends within so many seconds shows no bar.
DELAY = 0.3

COUNTED = "{desc} {bar} {percentage:3.0f}%, {remaining} left"
UNCOUNTED = "{elapsed} {desc}"


@dataclass(frozen=True)
class Iteration:
    """Where a run stands. `solution` has the parameters in their order, or the control."""

    iterations: int
    objective: float
    gradient_norm: float
    full_solves: int
    solution: Array


Callback = Callable[[Iteration], object]


def is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Receives the events of one job."""

    def __init__(self, shown: bool | None, callback: Callback | None) -> None:
        self.notes: list[str] = []
        self._shown = shown
        self._callback = callback
        self._began = time.monotonic()
        self._bar: Any = None
        self._name = ""
        self._units: int | None = None
        self._row = ""

    def stage(self, name: str, units: int | None) -> None:
        if units or self._units:
            self.close()
        self._name, self._units, self._row = name, units, ""

    def iteration(
        self, count: int, objective: float, gradient_norm: float, solves: int, solution: Array
    ) -> bool:
        """Tells whether to stop."""
        self._row = f": iteration {count}, {solves} full solves, objective {objective:.6e}"
        if self._callback is None:
            return False
        try:
            return bool(
                self._callback(Iteration(count, objective, gradient_norm, solves, solution))
            )
        except StopIteration:
            return True

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def warning(self, sentence: str) -> None:
        self.close()
        warn(sentence)

    def tick(self, done: int) -> None:
        if self._shown is None:
            self._shown = is_watched()
        if not self._shown or time.monotonic() - self._began < DELAY:
            return
        if self._bar is None:
            self._bar = self._new_bar()
        self._bar.set_description_str(self._name + self._row, refresh=False)
        self._bar.update(min(done, self._units or 0) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _new_bar(self) -> Any:
        # In a notebook without widgets, tqdm warns and draws text, which serves as well.
        with warnings.catch_warnings(action="ignore"):
            from tqdm.auto import tqdm
        layout = COUNTED if self._units else UNCOUNTED
        return tqdm(total=self._units, desc=self._name, bar_format=layout, leave=False, miniters=0)
