"""The jobs on a case."""

from collections.abc import Mapping
from typing import Any

from ._cases import Case, Start, source
from ._inputs import Path
from ._job import flags, started
from ._model import Model
from ._progress import Callback
from ._results import Run, Simulation, TaylorTest


def run(
    case: Case | None = None,
    *,
    example: str | None = None,
    set: Mapping[str, Any] | None = None,
    start: Start | None = None,
    method: str | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    check: bool = False,
    resume: bool = False,
    out: Path | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Run:
    """Optimizes a case: fits its parameters, finds its control, or trains its projection.

    Args:
        case: The path of a case file, or a dict with the same keys.
        example: In its place, the name of a built-in case, such as `"fin"`.
        set: Start values by parameter, or any keys by their dotted paths.
        start: An earlier fit, its `parameters` or its `result.json`, to take the start values from.
        method: The optimizer. The default suits the case.
        tolerance: The relative change of a parameter, or else of the cost, that counts as none.
            The default is 1e-6.
        max_iterations: The default is 500.
        check: Whether a fit estimates how far its values move on a finer mesh and time step.
        resume: Whether to go on from the checkpoint in `out`.
        out: A folder for the command's files and the checkpoint. Without it, nothing is written.
        callback: Gets an `Iteration` at the start and after each. If it returns true, the run
            ends as `interrupted`, with the best result so far.
        threads: The default is all cores.
        progress: Whether to show a bar. By default, a terminal or a notebook gets one.

    Raises:
        InputError: The case or an option is at fault. Not converging is a `ConvergenceWarning`.
    """
    options = flags(
        method=method,
        tolerance=tolerance,
        max_iterations=max_iterations,
        check=check,
        resume=resume,
    )
    with started(out, threads, progress, callback) as job:
        origin, calls = source(job.native, case, example, set, start)
        finished = job.native.run(origin, options)
    result = Run(finished, job.notes)
    result.calls = dict(calls)
    if "model" in finished.arrays:
        result.model = Model._of(finished.arrays["model"], "the model")
    result._warn_unless_converged()
    return result


def simulate(
    case: Case | None = None,
    *,
    example: str | None = None,
    set: Mapping[str, Any] | None = None,
    start: Start | None = None,
    out: Path | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Solves the full model once, at the start values or under the first guess of a control.

    The arguments are those of `run`.
    """
    with started(out, threads, progress) as job:
        origin, _ = source(job.native, case, example, set, start)
        result = Simulation(job.native.simulate(origin), job.notes)
    result._warn_unless_converged()
    return result


def reduce(
    case: Case | None = None,
    *,
    example: str | None = None,
    set: Mapping[str, Any] | None = None,
    start: Start | None = None,
    tolerance: float | None = None,
    order: int | None = None,
    method: str | None = None,
    max_size: int | None = None,
    keep_gain: bool = False,
    duals: bool = True,
    out: Path | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Model:
    """Builds a small model with error bounds, of a steady affine case or a linear one in time.

    Args:
        tolerance: The bound to reach: relative for `greedy`, and absolute for `balanced`. Without
            it or an order, it is a relative 1e-4.
        order: The number of states.
        method: `"greedy"` for the whole box of parameters; `"balanced"` or `"irka"` at their start.
        max_size: The most states that a tolerance may take. The default is 300.
        keep_gain: Whether a balanced model has the exact steady gain.
        duals: False gives a faster steady model, with far looser bounds on readings and cost.

    The other arguments are those of `run`.
    """
    options = flags(
        tolerance=tolerance,
        order=order,
        method=method,
        max_size=max_size,
        keep_gain=keep_gain,
        no_duals=not duals,
    )
    with started(out, threads, progress) as job:
        origin, _ = source(job.native, case, example, set, start)
        finished = job.native.reduce(origin, options)
    model = Model._of(finished.arrays["model"], "the model", finished, job.notes)
    model._warn_unless_converged()
    return model


def taylor_test(
    case: Case | None = None,
    *,
    example: str | None = None,
    set: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> TaylorTest:
    """Checks your own `jacobian` or `adjoint` against the case's objective.

    From a point near the start, it takes some 20 simulations for a control, or for each parameter.
    The arguments are those of `run`.
    """
    with started(None, threads, progress) as job:
        origin, _ = source(job.native, case, example, set, None, checks=False)
        return TaylorTest(job.native.taylor_test(origin), job.notes)
