"""Stored objects: every pickle of a release opens in every later one.

Format 1 is that of release 0.1.0, which recorded no version. Formats 2 to 6 are those of
0.2.0 to 0.6.0. Format 7 is that of 0.7.0.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar, Concatenate, TypeAlias, TypeVar

from sklearn.base import BaseEstimator

from copulatest._utils.warnings import Arguments, one_call

FORMAT_VERSION = 7

State: TypeAlias = dict[str, Any]


def stored_format(item: object, state: State) -> int:
    """Return the format of an object that is being opened, and refuse a later one."""
    version = state.get("format_version_", 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(item).__name__} was stored in format {version}, and this copulatest "
            f"reads formats up to {FORMAT_VERSION}. Upgrade copulatest to open it."
        )
    return int(version)


class Versioned(BaseEstimator):
    """An estimator that records `format_version_` in `fit`, and opens older pickles.

    An argument that a release lacked has its default as a class attribute, which old objects see.
    """

    def __setstate__(self, state: State) -> None:
        version = stored_format(self, state)
        super().__setstate__(state)
        if version < FORMAT_VERSION and "n_features_in_" in state:
            if version == 1:
                self._upgrade_fit()
            self.format_version_ = FORMAT_VERSION

    def _upgrade_fit(self) -> None:
        """Add what a fit of format 1 lacks."""


Fitted = TypeVar("Fitted", bound=Versioned)


def all_or_nothing(
    fit: Callable[Concatenate[Fitted, Arguments], Fitted],
) -> Callable[Concatenate[Fitted, Arguments], Fitted]:
    """Make a fit record its format if it succeeds, and leave the estimator as it was if not."""

    @wraps(fit)
    def guarded(self: Fitted, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Fitted:
        before = dict(self.__dict__)
        try:
            one_call(fit)(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise
        self.format_version_ = FORMAT_VERSION
        return self

    return guarded


class RenamesFields:
    """Opens a stored object whose fields had the `former_names`."""

    former_names: ClassVar[dict[str, str]] = {}

    def __setstate__(self, state: State) -> None:
        self.__dict__.update({self.former_names.get(name, name): state[name] for name in state})
