"""What every `fit` does around its own work."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, TypeVar

from copulatest._format import FORMAT_VERSION, Versioned
from copulatest._warnings import Arguments, one_call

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
