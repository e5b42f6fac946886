"""Observed p-values together with a matrix of null p-values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from copulatest._utils.containers import Vector
from copulatest._utils.validation import Array
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.nulls.origin import Origin


@dataclass(frozen=True, eq=False)
class ResampledPValues:
    """The result of `permutation_pvalues`, `bootstrap_pvalues` and `gaussian_pvalues`.

    Where the features have names, the vectors and `null` are pandas objects that carry them.

    Attributes
    ----------
    observed, statistic : ndarray or Series of shape (m,)
        Each feature's p-value and statistic; NaN where it is untestable.
    effect, ci_low, ci_high : ndarray or Series of shape (m,)
        Each feature's effect and its 95 % interval, as in `SelectCopulaFdr`.
    null : ndarray or DataFrame of shape (n_rows, m)
        The p-values of one resample in each row.
    feature_names : ndarray or None
        The column names of X.
    permuted : ndarray or None
        Beside rotated rows, up to 2,000 permuted ones for the testable features. A procedure that
        is fitted on the whole result checks and corrects the p-values with them. Under a
        `min_effect` on skewed data, they hold the heavier tail alone.
    by_class : ndarray or None
        For Welch's test on clearly unequal variances, up to 2,000 rows in which each class keeps
        its own. The procedures need them, so give them the whole result.
    test, margins, resampling : str
        The test and its margins, also where "auto" chose them, and how the rows were made.
    classes : ndarray or None
        The classes of y. A positive statistic means higher values in the last.
    warnings : tuple of str
        The warnings that were given. A procedure fitted on this result repeats them in its report.

    See Also
    --------
    AdaptiveLSU : Calibrates on it.

    Examples
    --------
    >>> from copulatest import permutation_pvalues
    >>> permutation_pvalues([[1.2], [0.8], [1.1], [2.0], [2.4], [1.9]], list("aaabbb")).null.shape
    (18, 1)
    """

    observed: Vector
    statistic: Vector
    null: Array | pd.DataFrame
    feature_names: Array | None
    # A result that release 0.1.0 stored has these defaults.
    description: Origin | None = None
    warnings: tuple[str, ...] = ()
    permuted: Array | None = None
    by_class: Array | None = None
    effect: Vector | None = None
    ci_low: Vector | None = None
    ci_high: Vector | None = None

    @property
    def test(self) -> str | None:
        """The name of the test."""
        return self.description.test if self.description else None

    @property
    def margins(self) -> str:
        """The name of the margins."""
        return self.description.margins if self.description else "parametric"

    @property
    def resampling(self) -> str | None:
        """The name of the resampling."""
        return self.description.resampling if self.description else None

    @property
    def classes(self) -> Array | None:
        """The classes of y."""
        return self.description.classes if self.description else None

    @classmethod
    def of(
        cls,
        found: Sequence[Array],
        null: Array,
        hypotheses: Hypotheses,
        description: Origin,
        warnings: tuple[str, ...],
        permuted: Array | None = None,
        by_class: Array | None = None,
    ) -> Self:
        """Put a result together, of pandas objects if the hypotheses have labels.

        `found` begins with the statistics, the p-values, the effects and the ends of the intervals.
        """
        vectors: list[Vector] = list(found[:5])
        if (index := hypotheses.index()) is not None:
            vectors = [pd.Series(values, index) for values in vectors]
            null = pd.DataFrame(null, columns=index, copy=False)
        statistic, observed, effect, ci_low, ci_high = vectors
        return cls(
            observed=observed,
            statistic=statistic,
            null=null,
            feature_names=hypotheses.labels,
            description=description,
            warnings=warnings,
            permuted=permuted,
            by_class=by_class,
            effect=effect,
            ci_low=ci_low,
            ci_high=ci_high,
        )


PValues: TypeAlias = ArrayLike | ResampledPValues


def null_of(P: PValues) -> ArrayLike:
    """Return a matrix of null p-values, which may come within a whole result."""
    return P.null if isinstance(P, ResampledPValues) else P


def observed_of(p: PValues) -> ArrayLike:
    """Return observed p-values, which may come within a whole result."""
    return p.observed if isinstance(p, ResampledPValues) else p
