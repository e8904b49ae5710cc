"""What all calls share: their options, their threads and their progress."""

import numbers
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from . import _native
from ._errors import FlagError, InputError, InputTypeError
from ._inputs import Path, path_of
from ._progress import Callback, Progress

MOST_THREADS = 4096


@dataclass
class Job:
    native: _native.Job
    notes: list[str]


@contextmanager
def started(
    out: Path | None = None,
    threads: int | None = None,
    progress: bool | None = False,
    callback: Callback | None = None,
) -> Iterator[Job]:
    is_count = isinstance(threads, numbers.Integral) and 1 <= int(threads) <= MOST_THREADS
    if threads is not None and not is_count:
        raise InputError(f"threads: must be a whole number from 1 to {MOST_THREADS}")
    if callback is not None and not callable(callback):
        raise InputTypeError.of("callback", "a function", callback)
    events = Progress(progress, callback)
    folder = None if out is None else path_of("out", out)
    try:
        yield Job(_native.Job(events, folder, threads), events.notes)
    except FlagError as refusal:
        raise InputError(in_keywords(str(refusal))) from None
    finally:
        events.close()


def flags(**options: object) -> list[str]:
    """Keywords as the command's flags, whose parser then checks them."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool | np.bool_):
            words += [flag] if value else []
        elif value is not None:
            words.append(f"{flag}={value}")
    return words


def in_keywords(refusal: str) -> str:
    """That parser's message, with keywords for flags."""
    sentence = re.split(r"\n\n(?:Usage|For more)", refusal)[0].removeprefix("error: ")
    sentence = re.sub(
        r"'--([a-z-]+)(?: <[^']*>)?'", lambda flag: f"`{flag[1].replace('-', '_')}`", sentence
    )
    return " ".join(sentence.split())
