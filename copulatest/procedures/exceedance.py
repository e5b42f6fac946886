"""Control of the false discoveries of one study: exceedance, and the family-wise error rate."""

from numbers import Real

import numpy as np

from copulatest._utils.validation import check_fraction
from copulatest.copulas.base import ArchimedeanCopula, check_copula
from copulatest.nulls.sources import NullSource
from copulatest.procedures.base import Procedure
from copulatest.procedures.calibration.exceedance import ExceedanceCalibration, calibrate_exceedance


class AdaptiveFDX(Procedure[ExceedanceCalibration]):
    """Reject so that, with confidence 1 - `alpha`, at most the share `fdp` of the list is false.

    The false discovery rate is a mean over many studies. This procedure speaks of the one at hand.

    Parameters
    ----------
    fdp : float, default=0.1
        The share of false discoveries that is tolerated, at least 0 and below 1. With 0 none is,
        and `alpha` is the family-wise error rate.
    alpha : float, default=0.05
        The chance that the share is exceeded.
    copula : ArchimedeanCopula, optional
        A known copula of the p-values. None calibrates on the null rows themselves.

    Attributes
    ----------
    critical_values_ : ndarray of shape (m,)
        The k smallest p-values are rejected as long as each is at most the value for its rank.
    testable_ : ndarray of bool
        The hypotheses that count in m.
    calibration_ : object
        The frozen result of `fit`, settings included. `set_params` does not change it.

    See Also
    --------
    SelectCopulaFdx : The same from X and y, in one step.
    AdaptiveLSU : Holds the false discovery rate, and so rejects more.
    gaussian_pvalues : Null rows from statistics and their correlations alone.

    References
    ----------
    .. [1] Romano and Wolf (2007). Control of generalized error rates in multiple testing. Annals
       of Statistics 35, 1378-1408.
    .. [2] Lehmann and Romano (2005). Generalizations of the familywise error rate. Annals of
       Statistics 33, 1138-1154.

    Examples
    --------
    >>> from copulatest import AdaptiveFDX, ClaytonCopula
    >>> test = AdaptiveFDX(fdp=0, copula=ClaytonCopula(2))
    >>> test.fit_predict([0.001, 0.025, 0.3, 0.8])  # Holm's test stops at 0.0167
    array([ True,  True, False, False])
    """

    copula: ArchimedeanCopula | None

    _selector = "SelectCopulaFdx"

    def __init__(
        self, fdp: float = 0.1, alpha: float = 0.05, *, copula: ArchimedeanCopula | None = None
    ) -> None:
        self.fdp = fdp
        self.alpha = alpha
        self.copula = copula

    def check_params(self) -> None:
        """Raise a ValueError for a parameter that no data could make valid."""
        if not isinstance(self.fdp, Real) or not 0 <= self.fdp < 1:
            raise ValueError(f"fdp must be at least 0 and below 1, got fdp={self.fdp!r}.")
        check_fraction(self.alpha, "alpha")
        if self.copula is not None:
            check_copula(self.copula)

    def _calibrate(self, source: NullSource) -> ExceedanceCalibration:
        # Through text, so that a single-precision 0.29 is still 29 in 100.
        fdp, alpha = (
            float(str(value) if isinstance(value, np.floating) else value)
            for value in (self.fdp, self.alpha)
        )
        return calibrate_exceedance(fdp, alpha, self.copula, source)

    def _keep(self, result: ExceedanceCalibration) -> None:
        super()._keep(result)
        self.critical_values_ = result.rule.critical_values
