"""Moderated margins: each feature's variance borrows from all the others."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import cast

import numpy as np

from copulatest._validation import Array
from copulatest._warnings import warn
from copulatest.linear_model.directions import Directions
from copulatest.linear_model.least_squares import Squares
from copulatest.linear_model.null_model import NullModel
from copulatest.linear_model.projections import Projections, UnitResiduals
from copulatest.linear_model.tails import tabulated_tail
from copulatest.marginal_tests.base import Observation
from copulatest.marginal_tests.linear import LinearTest
from copulatest.margins.parametric import Margins
from copulatest.margins.variance_prior import FLOOR, shrink, trend_basis

_NEARLY_NORMAL = 1e9  # degrees of freedom that stand in for infinity, where F has no formula
_VALUES_AT_ONCE = 2**18  # of a batch, so that the temporaries stay in the processor's cache


@dataclass(frozen=True)
class _Variances:
    """The testable features' sums of squared residuals on one scale, and what their prior needs."""

    errors: Array
    df: Array
    basis: Array
    floor: float
    capped: bool

    def moderate(self, errors: Array, df: Array) -> tuple[Array, Array]:
        """Return the posterior variances and their degrees of freedom, for rows of `errors`."""
        variances, prior_df = shrink(errors / df, df, self.basis, self.floor)
        return variances, np.minimum(df + prior_df, df.sum() if self.capped else _NEARLY_NORMAL)


class ModeratedMargins(Margins):
    """The linear tests with the variances of limma's ``eBayes(trend=TRUE)``."""

    name = "moderated"
    title = "variances moderated across the features (Smyth 2004)"
    assumption = "noise that is close enough to normal, with variances that follow a smooth prior"
    rotates_tiny_designs = True

    _variances: _Variances | None = None

    def observe(self, panels: Iterable[Array]) -> Observation:
        """Fit the prior to all testable columns, and test each with its posterior variance."""
        test = cast(LinearTest, self.test)
        parts = [test.model.squares(panel) for panel in panels]
        names = [field.name for field in fields(Squares)]
        squares = Squares(*(np.concatenate([getattr(part, n) for part in parts]) for n in names))
        kept = ~np.isnan(squares.effect)
        error, df = squares.error.copy(), squares.df.copy()
        if kept.any():
            scales = (squares.scale[kept] / np.median(squares.scale[kept])) ** 2
            # The one-sample test has no trend, since its mean is the effect.
            means = None if test.design.flips_signs else squares.mean[kept]
            errors, own_df = error[kept] * scales, df[kept]
            # limma limits the degrees of freedom of t to those of all features, but not those of F.
            self._variances = _Variances(
                errors,
                own_df,
                trend_basis(means, len(errors)),
                _floor(errors / own_df),
                test.directional,
            )
            variances, total_df = self._variances.moderate(errors[None], own_df)
            df[kept] = total_df[0]
            error[kept] = variances[0] * total_df[0] / scales
        return test.from_squares(squares, replace(squares, error=error, df=df))

    def permuted(self, panels: Iterable[Array]) -> NullModel:
        """Return the model that fits the prior again in every row."""
        test = cast(LinearTest, self.test)
        return _Moderated(test, self._variances) if self._variances else test.permuted()

    def rotated(self, panels: Iterable[Array]) -> NullModel:
        """Return the same model, which also takes Gaussian directions."""
        return self.permuted(panels)


class _Moderated(Projections):
    """Each row fits its own prior, to the variances that its direction leaves.

    A common factor moves all variances together, which makes the moderated test liberal in small
    samples. Rows with a fixed prior would hide that.
    """

    def __init__(self, test: LinearTest, variances: _Variances) -> None:
        super().__init__(test.model, test.side)
        self.variances = variances

    def compute(self, prepared: UnitResiduals, draws: Directions) -> Array:
        return self.cosines(prepared, draws)

    def finish(self, batch: Array, draws: Directions) -> None:
        ranks, size = draws.ranks, max(1, _VALUES_AT_ONCE // batch.shape[1])
        for rank in np.unique(ranks).tolist():
            rows = np.flatnonzero(ranks == rank)
            for start in range(0, len(rows), size):
                batch[rows[start : start + size]] = self._pvalues(
                    batch[rows[start : start + size]], rank
                )

    def _pvalues(self, cosines: Array, rank: int) -> Array:
        errors, df = self.variances.errors, np.maximum(self.variances.df - rank, 1)
        # An undefined cosine stays NaN in the statistic, and takes nothing from the variance.
        left = np.fmin(1 - cosines**2, 1).clip(min=0) * errors
        variances, total_df = self.variances.moderate(left, df)
        with np.errstate(divide="ignore", invalid="ignore"):
            root = cosines * np.sqrt(errors / rank / variances)
        return tabulated_tail(root, total_df, self.side, (df.min(), _NEARLY_NORMAL), rank)


def _floor(variances: Array) -> float:
    if (median := np.median(variances)) == 0:
        warn(
            "Most features have no variance within the classes, so moderated variances are not "
            "reliable. Filter out features with low counts."
        )
        median = variances.mean() or 1.0
    return float(FLOOR * median)
