"""Moderated margins: each feature's variance borrows from all the others."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.features import Features
from copulatest.studies.feature_tests.base import Observation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.feature_tests.log_linear import CountTest
from copulatest.studies.linear_model.directions import Directions
from copulatest.studies.linear_model.least_squares import Squares, joined
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.projections import Projections, UnitResiduals
from copulatest.studies.linear_model.tails import tabulated_tail
from copulatest.studies.margins.parametric import EachPanel, Margins, Observed
from copulatest.studies.margins.rare import needs_floor, shuffled_pvalues
from copulatest.studies.margins.variance_prior import (
    FLOOR,
    NEARLY_NORMAL,
    fit_prior,
    in_common_units,
    too_high_for_the_prior,
    trend_basis,
)

_CACHED_VALUES = 2**17  # of a batch, so that the temporaries stay in the processor's cache
# With one degree of freedom left no prior can be estimated, and null rows show an excess of small
# p-values that the data do not have.
_LEAST_ROW_DF = 2


@dataclass(frozen=True)
class _Variances:
    """The testable features' sums of squared residuals on one scale, and what their prior needs.

    The features that are not `shared` are in other units, and keep their own variance.
    """

    errors: Array
    df: Array
    means: Array | None
    shared: Array
    floor: float
    capped: bool
    most_prior_df: float

    @cached_property
    def outliers(self) -> Array:
        """The features whose variance is far too high for the prior.

        They help to fit it, as in limma, but keep their own variance. Shrinking it would give them
        tiny p-values in the null rows, and the correction for those would cost every other feature.
        """
        prior = self.prior()
        variances, df = (self.errors / self.df)[prior.members], self.df[prior.members]
        too_high = too_high_for_the_prior(variances, df, prior.basis, self.floor)
        return np.flatnonzero(prior.members)[too_high]

    def prior(self, lost_df: int = 0) -> "_Prior":
        """Return the moderation of the data, or of null rows with `lost_df` less."""
        df = self.df - lost_df
        usable = df >= (_LEAST_ROW_DF if lost_df else 1)
        members = self.shared & usable
        basis = trend_basis(None if self.means is None else self.means[members], members.sum())
        cap = df[members].sum() if self.capped else NEARLY_NORMAL
        return _Prior(
            np.where(usable, df, np.nan), members, basis, self.floor, cap, self.most_prior_df
        )


@dataclass(frozen=True)
class _Prior:
    """Moderates the variances of its `members`. `df` is NaN where a feature is no evidence."""

    df: Array
    members: Array
    basis: Array
    floor: float
    most_df: float
    most_prior_df: float

    def moderate(self, variances: Array) -> tuple[Array, Array]:
        """Turn rows of variances into the posterior ones; return them and their df."""
        members = self.members
        if members.all():
            return self._shrink(variances, self.df if np.ptp(self.df) else self.df[:1])
        df = np.tile(self.df, (len(variances), 1))
        variances[:, members], df[:, members] = self._shrink(
            variances[:, members], self.df[members]
        )
        return variances, df

    def _shrink(self, variances: Array, df: Array) -> tuple[Array, Array]:
        prior, prior_df = fit_prior(variances, df, self.basis, self.floor)
        if self.most_prior_df < np.inf:  # as if the variances were spread somewhat more widely
            prior_df = 1 / (1 / np.maximum(prior_df, 1e-300) + 1 / self.most_prior_df)
        variances -= prior
        variances *= df / (df + prior_df)
        variances += prior
        return variances, np.minimum(df + prior_df, self.most_df)


class ModeratedMargins(Margins):
    """The linear tests with the variances of limma's ``eBayes(trend=TRUE)``."""

    name = "moderated"
    title = "variances moderated across the features (Smyth 2004)"
    assumption = "noise that is close enough to normal, with variances that follow a smooth prior"
    rotates_tiny_designs = True
    corrected_often = True

    _variances: _Variances | None = None

    @property
    def rows_are_evidence(self) -> bool:
        """Whether any feature keeps enough degrees of freedom in a null row."""
        if self._variances is None:
            return self.test.can_resample
        return bool(self._variances.df.max() > _LEAST_ROW_DF)

    def observe(self, features: Features, each_panel: EachPanel) -> Observed:
        """Fit the prior to the testable columns, and test each with its posterior variance."""
        test = cast(LinearTest, self.test)
        parts = each_panel(lambda panel: (test.squares(panel), test.effect_squares(panel)))
        squares = joined([own for own, _ in parts])
        self._variances, moderated = _moderate(test, squares)
        found = test.from_squares(squares, moderated)
        if isinstance(test, CountTest) and needs_floor(test, len(found.pvalue)):
            floors = np.concatenate(each_panel(partial(shuffled_pvalues, test)))
            found = found._replace(pvalue=np.maximum(found.pvalue, floors))
        if others := [other for _, other in parts if other]:
            _, _, *effects = test.from_squares(squares, _moderate(test, joined(others))[1])
            return Observed(Observation(found.statistic, found.pvalue, *effects))
        return Observed(found)

    def beyond(self, found: Observation, each_panel: EachPanel) -> Observation:
        """Test counts again at each threshold, since their standard error depends on the effect."""
        if not isinstance(test := self.test, CountTest):
            return super().beyond(found, each_panel)

        def against(effect: float) -> Observation:
            squares = joined(each_panel(partial(test.squares, effect=effect)))
            return test.from_squares(squares, _moderate(test, squares)[1])

        if not test.can_show(size := test.min_effect):
            return found._replace(statistic=0 * found.statistic, pvalue=1 + 0 * found.pvalue)
        return found.beyond(against(size), against(-size), test.tail_sign, self.tail)

    @property
    def means(self) -> Array:
        """The testable features' means, on which the prior's trend lies."""
        return cast(Array, self._variances.means) if self._variances else np.empty(0)

    def doubt(self) -> None:
        """Warn if most variances are 0."""
        if self._variances and np.median(self._variances.errors[self._variances.shared]) == 0:
            warn(
                "no variance",
                "Most features have no variance within the classes, so moderated variances are not "
                "reliable. Filter out features with low counts.",
            )

    def permuted(self, each_panel: EachPanel, tail_sign: int) -> NullModel:
        """Return the model that fits the prior again in every row, or else the plain test's."""
        test = cast(LinearTest, self.test)
        if self._variances and self.rows_are_evidence:
            return _Moderated(test, self._variances, tail_sign)
        return test.permuted(tail_sign)

    def rotated(self, each_panel: EachPanel) -> NullModel:
        """Return the same model, which also takes Gaussian directions."""
        return self.permuted(each_panel, self.test.tail_sign)


def _moderate(test: LinearTest, squares: Squares) -> tuple[_Variances | None, Squares]:
    """Return the testable columns' variances, and the squares with the posterior ones."""
    if not (kept := np.flatnonzero(~np.isnan(squares.effect))).size:
        return None, squares
    error, df = squares.error.copy(), squares.df.copy()
    # The one-sample test has no trend, since its mean is the effect.
    means = None if test.design.flips_signs else squares.mean[kept]
    log_scales = 2 * np.log(squares.scale[kept] / np.median(squares.scale[kept]))
    totals, total_df = (squares.effect + error)[kept], (squares.rank + df)[kept]
    shared = in_common_units(np.log(totals / total_df) + log_scales, total_df, means)
    scales = np.exp(np.where(shared, log_scales, 0))
    errors = error[kept] * scales
    variances = _Variances(
        errors=errors,
        df=df[kept],
        means=means,
        shared=shared,
        floor=_floor((errors / df[kept])[shared]),
        # limma limits the degrees of freedom of t to those of all features, but not of F.
        capped=test.directional,
        most_prior_df=test.most_prior_df,
    )
    posterior, moderated_df = variances.prior().moderate((errors / df[kept])[None])
    df[kept] = moderated_df[0]
    error[kept] = posterior[0] * moderated_df[0] / scales
    own = kept[variances.outliers]
    error[own], df[own] = squares.error[own], squares.df[own]
    # Where a few deep samples carry an effect, the shallow ones say little of how those vary.
    trusted = np.maximum(np.maximum(squares.concentration, 1) ** -2, 1 / np.maximum(df, 1))
    error = np.maximum(error, squares.least_variance * df)
    return variances, replace(squares, error=error * trusted, df=df * trusted)


class _Moderated(Projections):
    """Each row fits its own prior, to the variances that its direction leaves.

    A common factor moves all variances together, which makes the moderated test liberal in small
    samples. Rows with a fixed prior would hide that.
    """

    def __init__(self, test: LinearTest, variances: _Variances, tail_sign: int) -> None:
        super().__init__(test.model, tail_sign, _LEAST_ROW_DF)
        self.variances, self.prior = variances, variances.prior(self.rank)
        self.plain = test.permuted(tail_sign, _LEAST_ROW_DF)
        self.takes_blocks = self.plain.takes_blocks

    def prepare(self, panel: Array, storage: Storage) -> UnitResiduals:
        return self.plain.prepare(panel, storage)

    def draws_of(self, assignments: Array) -> Directions:
        return self.plain.draws_of(assignments)

    def compute(self, prepared: UnitResiduals, draws: Directions) -> Array:
        return self.cosines(prepared, draws)

    def finish(self, batch: Array, draws: Directions) -> None:
        size = max(1, _CACHED_VALUES // batch.shape[1])
        for start in range(0, len(batch), size):
            part, ranks = batch[start : start + size], draws.ranks[start : start + size]
            if np.all(ranks == self.rank):
                self._to_pvalues(part, self.rank)
            else:
                for rank in np.unique(ranks).tolist():
                    part[ranks == rank] = self._to_pvalues(part[ranks == rank], rank)

    def _to_pvalues(self, cosines: Array, rank: int) -> Array:
        errors, left = self.variances.errors, np.empty_like(cosines)
        prior = self.prior if rank == self.rank else self.variances.prior(rank)
        _variances_left(cosines, errors / prior.df, left)
        outliers = self.variances.outliers
        unmoderated = cosines[:, outliers] * np.sqrt(
            errors[outliers] / rank / left[:, outliers].clip(1e-300)
        )
        variances, total_df = prior.moderate(left)
        _to_statistics(cosines, errors / rank, variances)
        least_df = max(self.variances.df.min() - rank, _LEAST_ROW_DF)
        tail = partial(
            tabulated_tail, tail_sign=self.tail_sign, df_range=(least_df, NEARLY_NORMAL), rank=rank
        )
        pvalues = tail(cosines, total_df)
        if outliers.size:
            pvalues[:, outliers] = tail(np.ascontiguousarray(unmoderated), prior.df[outliers])
        return pvalues


@kernel
def _variances_left(cosines: Array, whole: Array, left: Array) -> None:
    """An undefined cosine stays NaN in the statistic, and takes nothing from the variance."""
    for row in range(len(cosines)):
        for j in range(len(whole)):
            share = 1 - cosines[row, j] * cosines[row, j]
            left[row, j] = whole[j] * (0.0 if share < 0 else share if share < 1 else 1.0)


@kernel
def _to_statistics(cosines: Array, effects: Array, variances: Array) -> None:
    for row in range(len(cosines)):
        for j in range(len(effects)):
            cosines[row, j] *= np.sqrt(effects[j] / variances[row, j])


def _floor(variances: Array) -> float:
    return float(FLOOR * (np.median(variances) or variances.mean() or 1.0))
