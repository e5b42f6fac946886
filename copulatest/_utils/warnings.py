"""Warnings of one category, given once for a user's call and at the user's line."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The packages that stand between a user's line and ours.
_LIBRARIES = {"copulatest", "sklearn", "joblib", "contextlib"}
_given: ContextVar["list[CopulaTestWarning] | None"] = ContextVar("given", default=None)
_checks: ContextVar[list[str]] = ContextVar("checks")
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


class CopulaTestWarning(UserWarning):
    """The category of every warning that copulatest gives.

    Attributes
    ----------
    kind : str
        A few words that name the doubt, such as "unequal spread", whatever its figures are.
    about : str
        The variable that it concerns, if one call can raise the same doubt about several.

    See Also
    --------
    SelectCopulaFdr.report : Repeats the warnings of the fit.

    Examples
    --------
    >>> import warnings
    >>> from copulatest import CopulaTestWarning, lsu
    >>> with warnings.catch_warnings(action="error", category=CopulaTestWarning):
    ...     lsu([[0.01], [0.04]])
    Traceback (most recent call last):
    copulatest._utils.warnings.CopulaTestWarning: p is one column of 2 p-values...
    """

    def __init__(self, message: str = "", kind: str = "", about: str = "") -> None:
        super().__init__(message)
        self.kind, self.about = kind, about


def warn(kind: str, message: str, about: str = "") -> None:
    """Warn, unless the user's current call has said this already."""
    warning = CopulaTestWarning(message, kind, about)
    if (given := _given.get()) is not None:
        if message in map(str, given):
            return
        given.append(warning)
    if not _quiet.get():
        _give(warning)


def warn_at_once(kind: str, message: str) -> None:
    """Warn of something that concerns the wait and not the result, so it is never held or kept."""
    _give(CopulaTestWarning(message, kind))


def _give(warning: CopulaTestWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def repeat(held: Iterable[CopulaTestWarning]) -> None:
    """Give warnings that were withheld."""
    for warning in held:
        warn(warning.kind, str(warning), warning.about)


@contextmanager
def withheld() -> Iterator[list[CopulaTestWarning]]:
    """Run a part of a call as a call of its own, and list its warnings instead of giving them."""
    held: list[CopulaTestWarning] = []
    given, quiet = _given.set(held), _quiet.set(True)
    try:
        yield held
    finally:
        _given.reset(given)
        _quiet.reset(quiet)


def looked_for(fault: str) -> None:
    """Note that a check ran, so that a report can name it."""
    _checks.get([]).append(fault)


@contextmanager
def recorded_checks() -> Iterator[list[str]]:
    """List the faults that are `looked_for` within the block."""
    token = _checks.set([])
    try:
        yield _checks.get()
    finally:
        _checks.reset(token)


def warnings_so_far() -> tuple[str, ...]:
    """Return the warnings of the user's current call."""
    return tuple(map(str, _given.get() or ()))


def one_call(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a public function one call, whatever others of ours it calls."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if _given.get() is not None:
            return function(*args, **kwargs)
        token = _given.set([])
        try:
            return function(*args, **kwargs)
        finally:
            _given.reset(token)

    return call
