"""The law of the false discovery proportion."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, check_m0, check_unit_values
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.fdr.bounds import checked_model
from copulatest.fdr.model import StepUpModel


class FdpDistribution:
    """The law of the false discovery proportion, as `fdp_distribution` returns it.

    See Also
    --------
    fdp_distribution : Makes one.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, fdp_distribution
    >>> fdp_distribution(ClaytonCopula(1.7), m=20, m0=16, q=0.05).ppf([0.5, 0.999])
    array([0. , 0.8])
    """

    def __init__(self, model: StepUpModel, m0: int) -> None:
        self._model, self._m0, self._m1 = model, m0, model.m - m0

    def __repr__(self) -> str:
        model = self._model
        return f"fdp_distribution({model.copula!r}, m={model.m}, m0={self._m0}, q={model.q})"

    def mean(self) -> float:
        """Return the FDR."""
        return self._model.bound("exact", self._m0)

    def std(self) -> float:
        """Return the standard deviation."""

        def second_moment(log_z: Array) -> Array:
            laws = self._model.laws(log_z, self._m1)
            return laws.mean(self._fdp(laws.rank) ** 2)

        return float(np.sqrt(max(self._model.average(second_moment) - self.mean() ** 2, 0)))

    def sf(self, c: ArrayLike) -> float | Array:
        """Return P(FDP > c), the false discovery exceedance."""
        if np.isnan(np.asarray(c, dtype=float)).any():
            raise ValueError(f"c must not be NaN, got c={c!r}.")
        ranks = np.arange(self._m1, self._model.m + 1)
        last_within = self._m1 - 1 + np.searchsorted(self._fdp(ranks), c, side="right")
        return 1 - np.vectorize(self._rejections_cdf, otypes=[float])(last_within)

    def ppf(self, p: ArrayLike) -> float | Array:
        """Return the lowest c with P(FDP <= c) >= p."""

        def quantile(chance: float) -> float:
            ranks = range(self._m1, self._model.m)
            index = len(ranks)
            if chance < 1:
                index = bisect_left(ranks, chance, key=self._rejections_cdf)
            return float(self._fdp(self._m1 + index))

        return np.vectorize(quantile, otypes=[float])(check_unit_values(p, "p", allow_nan=False))[
            ()
        ]

    def _fdp(self, rejections: int | Array) -> Array:
        return np.divide(rejections - self._m1, np.maximum(rejections, 1))

    def _rejections_cdf(self, k: int) -> float:
        if not self._m1 <= k < self._model.m:
            return float(k >= self._m1)
        chance = self._model.average(
            lambda log_z: self._model.laws(log_z, self._m1).cdf(np.full(len(log_z), k))
        )
        return min(max(chance, 0.0), 1.0)


def fdp_distribution(copula: ArchimedeanCopula, *, m: int, m0: int, q: float) -> FdpDistribution:
    """Return the law of the false discovery proportion when false nulls have p = 0.

    Parameters
    ----------
    copula, m, m0, q
        As in `sharper_bound`, with one m0.

    Returns
    -------
    FdpDistribution
        With `mean()`, `std()`, `sf(c)` and `ppf(p)`.

    See Also
    --------
    exact_fdr : Its mean.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, fdp_distribution
    >>> law = fdp_distribution(ClaytonCopula(1.7), m=20, m0=16, q=0.05)
    >>> print(round(law.std(), 3), round(law.sf(0.1), 3))
    0.135 0.034
    """
    model = checked_model(copula, m, q)
    return FdpDistribution(model, check_m0(m0, model.m))
