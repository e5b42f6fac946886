"""Bootstrap margins: the t-test of a mean, with tails that allow for skewed values."""

import numpy as np

from copulatest._utils.memory import VALUES_AT_ONCE
from copulatest._utils.validation import Array
from copulatest.inputs.features import Features
from copulatest.studies.feature_tests.base import CONFIDENCE, FeatureTest
from copulatest.studies.linear_model.means import MeanModel, tests_a_mean
from copulatest.studies.linear_model.tails import share_beyond
from copulatest.studies.margins.parametric import EachPanel, Margins, Observed

# So many t statistics are pooled, from this range of draws. They resolve p-values down to 5e-7.
_POOLED, _DRAWS = 2 * 10**6, (1000, 20_000)
_MOST_DRAWN = 2 * 10**8  # samples over all draws, which take some seconds


class BootstrapMargins(Margins):
    """Each tail is the larger of Student's and that of resampled residuals (Liu and Shao 2014).

    The step-up test needs only the sum of the features' laws, so all features are pooled. The two
    tails are not, since effects towards the light one would then be lost.
    """

    name = "bootstrap"
    title = "Student's law or a bootstrap of all features, whichever is larger (Liu and Shao 2014)"
    assumption = "the samples showing how skewed the values are, on average over the features"

    _pooled: Array  # in increasing order
    suits_own_weights = False  # a skewed pair's mean goes with its difference

    @classmethod
    def refusal(cls, test: FeatureTest) -> str | None:
        """Refuse classes of different samples, which can be permuted instead."""
        if not tests_a_mean(test.design):
            return "they are for one mean against 0, or for pairs"
        return super().refusal(test)

    def _resample(self, features: Features) -> Array:
        """Return sorted t statistics. The seed is fixed, as observed p-values depend on none."""
        model, rng = MeanModel(self.test.design), np.random.default_rng(0)
        residuals, present = model.residuals(features.read_some())
        n, m = residuals.shape
        size = int(np.clip(min(_POOLED // max(m, 1), _MOST_DRAWN // n), *_DRAWS))
        step = max(1, VALUES_AT_ONCE // n)
        draws = (rng.integers(n, size=(min(step, size - i), n)) for i in range(0, size, step))
        t = np.concatenate([_resampled_t(model, residuals, present, each) for each in draws])
        return np.sort(t[~np.isnan(t)])

    def observe(self, features: Features, each_panel: EachPanel) -> Observed:
        """Raise the p-values, and widen the intervals to match."""
        self._pooled = self._resample(features)
        found, tail_sign = super().observe(features, each_panel).found, self.test.tail_sign
        upper, lower = (self.tail(found.statistic, found.df, sign) for sign in (1, -1))
        both = np.minimum(2 * np.minimum(upper, lower), 1)
        low, high = found.ci_low, found.ci_high
        if self._pooled.size:
            ends = (1 + CONFIDENCE * np.array([-1, 1])) / 2
            least, most = np.quantile(self._pooled, ends, method="inverted_cdf")
            with np.errstate(invalid="ignore"):
                low = np.fmin(low, found.effect - most * found.standard_error)
                high = np.fmax(high, found.effect - least * found.standard_error)
        pvalue = {1: upper, -1: lower, 0: both}[tail_sign]
        return Observed(found._replace(pvalue=pvalue, ci_low=low, ci_high=high))

    def tail(self, t: Array, df: Array, signs: Array | int) -> Array:
        """Return the chance of a statistic beyond t, upwards for the sign 1."""
        return np.maximum(super().tail(t, df, signs), share_beyond(self._pooled, t, signs))


def _resampled_t(model: MeanModel, residuals: Array, present: Array, draws: Array) -> Array:
    """Return t for each column and draw, in which sample i takes the residual `draws[:, i]`."""
    places = (draws + len(residuals) * np.arange(len(draws))[:, None]).ravel()

    def sums(weights: Array, values: Array) -> Array:
        of_rows = np.bincount(places, np.resize(weights, draws.size), draws.size)
        return of_rows.reshape(draws.shape) @ values

    ones = np.ones(len(residuals))
    df = sums(ones, present) - model.nuisance.shape[1] - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        z = sums(model.direction, residuals) / np.sqrt(sums(model.direction**2, present))
        explained = z**2 + sum(sums(each, residuals) ** 2 for each in model.nuisance.T)
        error = np.maximum(sums(ones, residuals**2) - explained, 0)
        return np.where(df > 0, z / np.sqrt(error / df), np.nan)
