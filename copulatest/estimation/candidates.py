"""One family's fit, and the table that sets several side by side."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from copulatest.copulas import FAMILIES
from copulatest.copulas.parametric import ParametricCopula
from copulatest.estimation.families import nearest_member

_COLUMNS = ["eta", "ci_low", "ci_high", "tail_misfit", "log_likelihood"]
# Of tau, to each side. That of a user's family is a sum, whose rounding would show in a short step.
_STEP, _NUMERICAL_STEP = 1e-7, 1e-4


@dataclass(frozen=True, eq=False)
class Candidate:
    """The member of a family that is nearest to an estimate of `tau`, and how well it fits."""

    copula: ParametricCopula
    tau: float
    tau_error: float
    tail_misfit: float = np.nan
    log_likelihood: float = np.nan

    def interval(self, confidence: float) -> tuple[float, float]:
        """Return the interval of eta that is normal on the scale of tau."""
        reach = ndtri((1 + confidence) / 2) * self.tau_error
        low, high = self._eta_at(self.tau - reach), self._eta_at(self.tau + reach)
        return min(low, self.copula.eta), max(high, self.copula.eta)

    def standard_error(self) -> float:
        """Return that of eta, by the delta method."""
        step = _STEP if type(self.copula) in FAMILIES.values() else _NUMERICAL_STEP
        below = float(np.clip(self.tau - step, 0, self.copula.highest_tau() - 2 * step))
        slope = (self._eta_at(below + 2 * step) - self._eta_at(below)) / (2 * step)
        return self.tau_error * slope

    def _eta_at(self, tau: float) -> float:
        return nearest_member(type(self.copula), tau).eta


def table_of(fits: Mapping[str, Candidate | None]) -> pd.DataFrame:
    """Return a row for each family, with NaN for one that has no fit."""
    rows = [
        [fit.copula.eta, *fit.interval(0.95), fit.tail_misfit, fit.log_likelihood]
        if fit
        else [np.nan] * len(_COLUMNS)
        for fit in fits.values()
    ]
    return pd.DataFrame(np.array(rows, float), pd.Index(list(fits), name="family"), _COLUMNS)
