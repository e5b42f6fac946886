"""Whether log counts per million suit a study, or it needs the test at a common depth."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc
from scipy.stats import f_oneway

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design, make_design
from copulatest.inputs.variables import Variable
from copulatest.studies.counts.model import CountModel
from copulatest.studies.counts.scaling import commonest_effect
from copulatest.studies.linear_model.least_squares import LinearModel
from copulatest.studies.linear_model.weighted import WeightedModel

# Depth follows y if it differs by the first factor, or significantly by the second.
_ANY_FOLD, _SIGNIFICANT_FOLD, _SIGNIFICANT = 1.5, 1.2, 0.05
# Equal weights keep 0.88 or more of the information in bulk data, and 0.2 to 0.7 in uneven sums.
_LEAST_EFFICIENCY = 0.8
# A shift of all features matters if it exceeds both this share of a standard error and this size.
_SHIFT_IN_ERRORS, _SHIFT_IN_LOG2 = 0.5, 0.05
_JUDGED_VALUES, _FEWEST_JUDGED = 2**15, 300  # enough features for the median of their efficiency
NORMALISED = "depth after normalisation"


class Fault(NamedTuple):
    """Why log-CPM does not suit a study, and the figure that shows it."""

    reason: str
    figure: str

    def __str__(self) -> str:
        return f"{self.reason} ({self.figure})"


def depth_follows_y(design: Design, totals: Array, what: str = "depth") -> Fault | None:
    """Say by how much the samples' totals differ with y, if that matters.

    A covariate that explains the depth does not remove its bias, which is no straight line.
    """
    if design.covariates and design.y:
        groups = Variable("groups", np.arange(len(design.groups)), design.groups.codes, None)
        bare = make_design(design.y, design.continuous, (), groups, design.contrast)
        if fault := depth_follows_y(bare, totals, what):
            return fault
    logs = np.log(totals)[:, None]
    coefficients = WeightedModel(design, np.ones(logs.shape)).coefficients(logs)[0]
    fold = np.exp(np.ptp(design.tested @ coefficients[0]))
    squares = LinearModel(design).squares(logs)
    significant = fdtrc(squares.rank, squares.df, squares.f)[0] < _SIGNIFICANT
    if fold > (_SIGNIFICANT_FOLD if significant else _ANY_FOLD):
        return Fault(f"the samples' {what} differs with y", f"{fold:,.1f}-fold")
    return None


def fault_of_log_cpm(
    design: Design, totals: Array, sizes: Array, counts: Array, log_cpm: Array
) -> Fault | None:
    """Say why log-CPM does not suit these counts of some features, or nothing if it does.

    The `sizes` are the totals after TMM. They fall where one feature takes most of the reads.
    """
    return (
        depth_follows_y(design, totals)
        or _depth_differs_across_contrast(design, totals)
        or _shared_shift(design, log_cpm)
        or _wasted_information(design, totals, counts)
        or depth_follows_y(design, sizes, NORMALISED)
        or _depth_differs_across_contrast(design, sizes)
    )


def _depth_differs_across_contrast(design: Design, totals: Array) -> Fault | None:
    """Depths can cancel in a contrast of many classes, but the biases of small counts do not."""
    if design.contrast is None:
        return None
    logs = [np.log(totals[design.codes == code]) for code in np.flatnonzero(design.tested[:, 0])]
    if not 2 < len(logs) < sum(map(len, logs)):
        return None
    fold = np.exp(np.ptp([each.mean() for each in logs]))
    if fold > _ANY_FOLD and f_oneway(*logs).pvalue < _SIGNIFICANT:
        return Fault("the depth differs among the classes of the contrast", f"{fold:,.1f}-fold")
    return None


def _shared_shift(design: Design, log_cpm: Array) -> Fault | None:
    """TMM is biased when many features move one way, or when most counts are 0."""
    model = WeightedModel(design, np.ones(log_cpm.shape))
    effects, variances = model.coefficients(log_cpm)
    scatter = np.sum(model.residuals(log_cpm) ** 2, axis=0) / model.df
    # Each regressor's effect is taken over its whole range, so that it is a log2 fold change.
    ranges = np.ptp(design.tested, axis=0)
    for own, errors in zip(
        (effects * ranges).T, (np.sqrt(variances * scatter[:, None]) * ranges).T, strict=True
    ):
        shift = abs(commonest_effect(own, errors))
        if shift > max(_SHIFT_IN_ERRORS * np.median(errors), _SHIFT_IN_LOG2):
            return Fault(
                "TMM normalisation leaves most features shifted", f"by {shift:.2f} in log2"
            )
    return None


def _wasted_information(design: Design, totals: Array, counts: Array) -> Fault | None:
    counts = counts[
        :, :: max(1, counts.shape[1] // max(_JUDGED_VALUES // len(counts), _FEWEST_JUDGED))
    ]
    weights = CountModel.learn(design, totals, counts).fit(counts, full=False)[0].weights
    weights = np.ma.masked_equal(weights, 0)
    efficiency = np.ma.median(1 / (weights.mean(axis=0) * (1 / weights).mean(axis=0)))
    if efficiency < _LEAST_EFFICIENCY:
        return Fault(
            "the samples differ so much in depth that equal weights would waste information",
            f"{1 - efficiency:.0%} of it",
        )
    return None
