"""Stored objects: every pickle of a release opens in every later one.

Format 1 is that of release 0.1.0, which recorded no version, and format 2 that of 0.2.0.
"""

import importlib
import sys
from typing import Any, TypeAlias

from sklearn.base import BaseEstimator

FORMAT_VERSION = 3
# Modules that pickles name, and where their classes are now.
_MOVED_MODULES = {
    "copulatest.calibration.correction": "copulatest.calibration.guard.correction",
    "copulatest.calibration.critical_values": "copulatest.calibration.exceedance.result",
    "copulatest.estimation.fit_test": "copulatest.estimation.goodness",
    "copulatest.fdr.guard": "copulatest.calibration.guard.estimates",
}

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


def alias_moved_modules() -> None:
    """Let pickle find each moved module under its old name."""
    for old, new in _MOVED_MODULES.items():
        module = importlib.import_module(new)
        sys.modules[old] = module
        parent, _, name = old.rpartition(".")
        setattr(importlib.import_module(parent), name, module)
