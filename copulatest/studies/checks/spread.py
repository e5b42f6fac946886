"""Whether the samples differ in spread, in the way that makes a pooled test liberal."""

from collections.abc import Iterator, Sequence

import numpy as np

from copulatest._utils.memory import VALUES_AT_ONCE
from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.studies.checks.reference import (
    MOST_ROTATED,
    N_REFERENCES,
    NEGLIGIBLE,
    reference_assignments,
    reference_rotations,
    stands_out,
)
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.feature_tests.sandwich import suits_sandwich
from copulatest.studies.feature_tests.welch import suits_welch
from copulatest.studies.linear_model.least_squares import (
    LinearModel,
    orthonormal,
    remove,
    rescale,
    unit_residuals,
)
from copulatest.studies.linear_model.sandwich import FITTED_EXACTLY, Fitted, relative_squares

# Real effects often change the spread too, as in counts, and a step-up test rejects only the strong
# ones. So only features above this two-sided p-value are read.
_QUIET = 0.25
# Unequal spread under a common factor can push nearly all below it. Then the quietest are read.
_FEWEST_SHARE, _FEWEST = 0.1, 10
_GROSS = 1.5  # a factor that breaks the FDR, even if a single sample causes it


def unequal_spread(features: Features, test: FeatureTest, pvalues: Array) -> float | None:
    """Return the factor by which pooling understates an effect's variance, if it clearly does.

    The `pvalues` are two-sided.
    """
    design, testable = test.design, np.flatnonzero(~np.isnan(pvalues))
    if (design.groups.sizes.max() <= 2 and not design.continuous) or not testable.size:
        return None
    p = pvalues[testable]
    n_quiet = max(np.sum(p > _QUIET), int(_FEWEST_SHARE * len(p)), _FEWEST)
    quiet = np.sort(testable[np.argsort(-p, kind="stable")[:n_quiet]])
    panel = features.read_some(quiet)
    if isinstance(test, LinearTest) and (design.continuous or test.takes_counts):
        # Features look quiet where the one sample that decides a slope happens to be quiet. So all
        # are read for that, except counts, whose spread follows any effect.
        whole = panel if test.takes_counts else features.read_some(testable)
        factor = _among_samples(test.fits(panel), design) or _in_few_samples(test.fits(whole))
    else:
        factor = _among_classes(panel, design)
    if factor and not test.takes_counts and _follows_the_mean(panel, design, factor):
        return None
    return factor


def _follows_the_mean(panel: Array, design: Design, factor: float) -> bool:
    """Return whether the spread differs only as far as the mean does, as for events of 0 and 1.

    Features without an effect then have equal spread, so pooling is right. In such values a squared
    deviation grows with the deviation itself. The part that this explains must be most of the
    `factor`, and the rest must not stand out.
    """
    present = ~np.isnan(panel)
    centred = design.groups.centre(np.nan_to_num(rescale(panel)), present)
    deviations = remove(design.nuisance, centred) * present
    variances = np.sum(deviations**2, axis=0) / present.sum(axis=0)
    deviations /= np.sqrt(np.where(variances > 0, variances, np.nan))
    deviations[~present] = np.nan
    skewness = np.nansum(deviations**3, axis=0) / present.sum(axis=0)
    influence = np.broadcast_to(_influence_of_samples(design)[:, None], panel.shape)
    explained = _sandwich_ratio(influence, skewness * deviations)
    rest = deviations**2 - skewness * deviations
    return explained >= (factor - 1) / 2 and not _beyond_shuffles(influence, rest, design)


def _among_samples(fits: Sequence[Fitted], design: Design) -> float | None:
    squares = np.hstack([relative_squares(*each) for each in fits])
    return _beyond_shuffles(_influence(fits), squares, design)


def _beyond_shuffles(influence: Array, squares: Array, design: Design) -> float | None:
    """Judge the sandwich variance over the pooled one against shuffled samples."""
    if not (observed := _sandwich_ratio(influence, squares)) > NEGLIGIBLE:
        return None
    rng, codes = np.random.default_rng(0), design.groups.codes
    places = np.argsort(np.argsort(codes, kind="stable"))
    orders = (np.lexsort((rng.random(len(codes)), codes))[places] for _ in range(N_REFERENCES))
    references = [_sandwich_ratio(influence, squares[order]) for order in orders]
    return observed if stands_out(observed, np.array(references)) else None


def _in_few_samples(fits: Sequence[Fitted]) -> float | None:
    """Judge it against normal noise. One noisy sample has too few other places to stand out."""
    influence, whitened = _influence(fits), [(own, own.residuals(values)) for own, values in fits]

    def ratio(turn: Array) -> float:
        squares = [relative_squares(own, own.unwhiten(turn @ each)) for own, each in whitened]
        return _sandwich_ratio(influence, np.hstack(squares))

    if (n := len(influence)) > MOST_ROTATED or not (observed := ratio(np.eye(n))) > _GROSS:
        return None
    references = list(map(ratio, reference_rotations(n)))
    return observed if stands_out(observed, np.array(references)) else None


def _influence(fits: Sequence[Fitted]) -> Array:
    """Return each value's share in the variance of its column's effect."""
    return np.hstack(
        [np.broadcast_to(np.sum(model.tested**2, axis=-1), values.shape) for model, values in fits]
    )


def _influence_of_samples(design: Design) -> Array:
    """Return the same for a column without gaps or weights."""
    outside = remove(design.nuisance, design.groups.centre(design.tested[design.codes]))
    return np.sum(orthonormal(outside) ** 2, axis=1)


def _sandwich_ratio(influence: Array, squares: Array) -> float:
    known = ~np.isnan(squares)
    total = np.sum(influence, where=known)
    return float(np.sum(influence * squares, where=known) / total) if total else np.nan


def _among_classes(panel: Array, design: Design) -> float | None:
    residuals, present = unit_residuals(design, panel)
    # Covariates and groups take more from some samples' residuals than from others'.
    left = 1 - np.sum(LinearModel(design).basis ** 2, axis=1)
    left -= 1 / design.groups.sizes[design.groups.codes]
    usual = 1 - 1 / np.bincount(design.codes)[design.codes]
    present &= left[:, None] > FITTED_EXACTLY
    residuals *= present * np.sqrt(usual / np.maximum(left, FITTED_EXACTLY))[:, None]
    ratio = _VarianceRatio(design, present)
    if not (observed := ratio(residuals, design.codes[None])[0]) > NEGLIGIBLE:
        return None
    if len(assignments := reference_assignments(design)) == N_REFERENCES:
        parts = np.array_split(
            assignments, min(1 + N_REFERENCES * len(residuals) // VALUES_AT_ONCE, N_REFERENCES)
        )
        references = np.concatenate([ratio(residuals, part) for part in parts])
    else:  # a tiny design has too few, but any number of rotations
        rotated = (design.groups.centre(each, present) for each in _rotations_of(residuals))
        references = np.concatenate([ratio(each, design.codes[None]) for each in rotated])
    return float(observed) if stands_out(observed, references) else None


def _rotations_of(residuals: Array) -> Iterator[Array]:
    """Yield rotations one at a time. For many samples, shuffles serve as well and cost far less."""
    n, rng = len(residuals), np.random.default_rng(0)
    if n <= MOST_ROTATED:
        return (turn @ residuals for turn in reference_rotations(n))
    return (residuals[rng.permutation(n)] for _ in range(N_REFERENCES))


def doubt_spread(factor: float | None, test: FeatureTest) -> None:
    """Warn if `unequal_spread` found a `factor`, with a remedy that this design can use."""
    looked_for("unequal spread")
    if not factor:
        return
    design = test.design
    remedy = "Transform the values so that their spread evens out, or add samples."
    if not test.directional and len(design.levels) > 2:
        remedy = "Compare two classes at a time, with a contrast"
        if not test.takes_counts:
            able = "welch" if suits_welch(design, any_pair=True) else "sandwich"
            remedy += f" and test={able!r}"
        remedy += "."
    elif suits_welch(design):
        remedy = "Use test='welch'."
    elif suits_sandwich(design):
        remedy = "Use test='sandwich'."
    finding = (
        "The classes differ in spread, and the noisier ones weigh most in the comparison, as a "
        "small class does."
    )
    if design.continuous:
        finding = "The samples differ in spread, and the noisier ones weigh most in the slope."
    warn(
        "unequal spread",
        f"{finding} Pooling them understates the variance of an effect by a factor of "
        f"{factor:.2f} on average, so the p-values are too small and the error rate does not "
        f"hold. {remedy}",
    )


class _VarianceRatio:
    """The mean over features of (s1^2 / n1 + s2^2 / n2) / (s^2 (1 / n1 + 1 / n2)).

    In any design, a class's share in the variance of the estimate takes the place of 1 / n.
    """

    def __init__(self, design: Design, present: Array) -> None:
        self.shares = np.bincount(design.codes, _influence_of_samples(design))
        self.sizes = np.bincount(design.codes)
        self.present = None if present.all() else present.astype(float)

    def __call__(self, residuals: Array, assignments: Array) -> Array:
        """Return the mean under each assignment; NaN if no feature has a variance."""
        squared = residuals**2
        weighted, weights, pooled, df = np.zeros((4, len(assignments), residuals.shape[1]))
        for code, (share, size) in enumerate(zip(self.shares, self.sizes, strict=True)):
            members = (assignments == code).astype(float)
            n = np.array(size) if self.present is None else members @ self.present
            own_df = np.maximum(n - 1, 0)
            squares = members @ squared - (members @ residuals) ** 2 / np.maximum(n, 1)
            weight = np.where(n > 1, share * size / np.maximum(n, 1), 0)
            weighted += weight * squares / np.maximum(own_df, 1)
            weights += weight
            pooled += squares
            df += own_df
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = (weighted / weights) / (pooled / df)
            known = np.isfinite(ratios)
            return np.sum(ratios, axis=1, where=known) / known.sum(axis=1)
