"""Reduced models: saved, loaded, evaluated and exported."""

import pathlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from . import _native, _tables
from ._cases import Settings
from ._errors import InputError, InputTypeError
from ._inputs import Array, Path, is_path, path_of, reals
from ._job import flags, started
from ._results import Evaluation, Export, Result

PER_POINT = ("sensors", "sensor_bounds", "objective", "objective_bound", "error_bound")


class Model(Result):
    """A reduced model, from `reduce`, from `load`, or as the `model` of a projection's run.

    Its attributes are the keys of `romopt info`, and after `reduce` also those of that command.
    """

    kind: str
    """`certified-model`, `linear-model` or `petrov-galerkin`."""
    _content: bytes
    _name: str

    @classmethod
    def _of(
        cls,
        content: bytes,
        name: str,
        reduction: _native.Finished | None = None,
        notes: Sequence[str] = (),
    ) -> "Model":
        file = _native.Input.content(name, content)
        with started() as job:
            saved = job.native.load(file)
        with started() as job:
            model = cls(job.native.info(file))
        if reduction is not None:
            vars(model).update(vars(cls(reduction, notes)), model=reduction.keys["model"])
        vars(model).update(_content=content, _name=name, _saved=saved)
        return model

    @cached_property
    def _saved(self) -> _native.SavedModel:
        with started() as job:
            return job.native.load(_native.Input.content(self._name, self._content))

    def __getstate__(self) -> dict[str, Any]:
        return {key: own for key, own in super().__getstate__().items() if key != "_saved"}

    def save(self, path: Path) -> None:
        """Writes the file that `load` and the command read."""
        _native.write(path_of("path", path), self._content)

    def export(
        self, to: Path, *, set: Mapping[str, Any] | None = None, fmi: int | None = None
    ) -> Export:
        """The same as `romopt.export`."""
        return export(self, to, set=set, fmi=fmi)

    def evaluate(
        self,
        points: Any = None,
        *,
        set: Mapping[str, Any] | None = None,
        out: Path | None = None,
        threads: int | None = None,
        **values: Any,
    ) -> Evaluation:
        """Evaluates a steady model, or simulates one in time, with its error bounds.

        Args:
            points: For a steady model: a table whose columns are named as parameters, or an array
                with the free parameters, in their order, along its last axis.
            values: Parameters by name. One that is not given keeps its start value. For a steady
                model they may be arrays, which broadcast. A model in time also takes `input`,
                `impulse`, `horizon` and the other settings of `romopt eval`.
            set: More of those, for names that cannot be keywords here.
            out: A folder for the command's files.
            threads: The default is all cores.
        """
        if set is not None and not isinstance(set, Mapping):
            raise InputTypeError.of("set", "a dict", set)
        values = {**(set or {}), **values}
        if self.kind != "certified-model":
            if points is not None:
                raise InputError("points: a model in time has none; give a table as `input`")
            with started(out, threads) as job:
                settings = Settings().add(values)
                return Evaluation(job.native.evaluate(self._saved, settings, None, []))
        columns = self._columns(points, values)
        with started(out, threads) as job:
            if columns is None:
                is_file = is_path(points)
                table = _native.Input.file(points) if is_file else _tables.table("points", points)
                finished = job.native.evaluate(self._saved, Settings().add(values), table, [])
                return shaped(Evaluation(finished), finished.keys["objective"].shape)
            shape, flat = broadcast(columns)
            # One point goes as settings, which gives it the command's summary.
            settings, flat = (Settings(), flat) if shape else (Settings().add(columns), [])
            return shaped(Evaluation(job.native.evaluate(self._saved, settings, None, flat)), shape)

    def _columns(self, points: Any, values: dict[str, Any]) -> dict[str, Array] | None:
        """Each parameter's values, or None for a table that the command's reader must sort out."""
        given = {name: reals(name, value) for name, value in values.items()}
        if points is None:
            return given
        declared = self._saved.parameters()
        free = [name for name, _, low, high in declared if low < high and name not in values]
        if is_path(points):
            return None
        if isinstance(points, Mapping) or _tables.has_labels(points):
            return {name: reals(f"points.{name}", own) for name, own in points.items()} | given
        if _tables.is_frame(points) and _tables.has_names(points):
            columns = _tables.columns_of("points", points)
            is_plain = all(own.dtype.kind in "if" for _, own in columns)
            if not is_plain or sorted(name for name, _ in columns) != sorted(free):
                return None
            return {name: reals(name, own) for name, own in columns} | given
        array = reals("points", points)
        if array.ndim == 0 or array.shape[-1] != len(free):
            raise InputError(f"points: has the shape {array.shape}; give it the columns {free}")
        return dict(zip(free, np.moveaxis(array, -1, 0))) | given


def broadcast(columns: dict[str, Array]) -> tuple[tuple[int, ...], list[tuple[str, Array]]]:
    try:
        shape = np.broadcast_shapes(*(own.shape for own in columns.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {own.shape}" for name, own in columns.items())
        raise InputError(f"these shapes do not broadcast: {shapes}") from None
    if 0 in shape:
        raise InputError(f"{next(iter(columns))}: there is no point, since the shape is {shape}")
    return shape, [(name, np.broadcast_to(own, shape).ravel()) for name, own in columns.items()]


def shaped(result: Evaluation, shape: tuple[int, ...]) -> Evaluation:
    """Gives the axis over the points this shape."""

    def reshaped(values: Array) -> Any:
        values = values.reshape(shape + values.shape[1:])
        return values if values.ndim else float(values)

    vars(result).update({name: reshaped(getattr(result, name)) for name in PER_POINT})
    result.parameters = {name: reshaped(own) for name, own in result.parameters.items()}
    if shape:
        # The command's table of all points could be gigabytes of text.
        summary = (
            f"Evaluated {result.objective.size} points, with {result.sensors.shape[-1]} sensors "
            f"each. The state's relative error is at most {result.error_bound.max():.2e}."
        )
        result._texts, result._finished = {"summary": summary, "page": None}, None
    return result


def load(path: Path) -> Model:
    """Reads a model that `Model.save` or the command has written."""
    name = path_of("path", path)
    try:
        content = pathlib.Path(name).read_bytes()
    except OSError as fault:
        raise InputError(f"{name}: cannot be read: {fault.strerror}; check the path") from fault
    return Model._of(content, name)


def export(
    model: Model | Path, to: Path, *, set: Mapping[str, Any] | None = None, fmi: int | None = None
) -> Export:
    """Writes a model in time for other programs.

    Args:
        model: A model, or its file.
        to: A `.mat` or `.npz` file for its matrices, or an `.fmu`.
        set: Values of parameters, which stay free in an FMU; or a projection's `impulse` or
            `initial_state`.
        fmi: The version of FMI, 2 or 3. The default is 2.
    """
    if isinstance(model, Model):
        file = _native.Input.content(model._name, model._content)
    else:
        file = _native.Input.file(path_of("model", model))
    with started() as job:
        return Export(
            job.native.export(file, path_of("to", to), Settings().add(set), flags(fmi=fmi))
        )
