"""What romopt raises and warns of."""

import inspect
import warnings


class InputError(ValueError):
    """Bad input. The message names the file or the argument, the place and the cure."""


class InputTypeError(InputError, TypeError):
    """An argument of the wrong type."""

    @classmethod
    def of(cls, name: str, wanted: str, value: object) -> "InputTypeError":
        return cls(f"{name}: must be {wanted}, not {type(value).__name__}")


class FlagError(Exception):
    """The command's refusal of an option, which still calls that by its flag."""


class RomoptWarning(UserWarning):
    """A doubt about a case or its result. The result's `warnings` hold each too."""


class ConvergenceWarning(RomoptWarning):
    """A result that has not converged, where the command would exit with 1."""


def warn(sentence: str, category: type[RomoptWarning] = RomoptWarning) -> None:
    """Warns at the line that has called the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(sentence, category, stacklevel=level)
