"""A log-linear model of counts at one common depth, with the sizes and the noise that it learns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.counts.common_depth import expected_harmonic, log_mean_of, thinned_harmonics
from copulatest.studies.counts.filtering import off_outside_the_contrast
from copulatest.studies.counts.noise import Noise
from copulatest.studies.counts.scaling import are_sparse, commonest_effect
from copulatest.studies.linear_model.least_squares import orthonormal
from copulatest.studies.linear_model.weighted import WeightedModel

_ROUNDS = 4  # of sizes and noise
# A log size moves this far at most in one round, since the step comes from a straight line.
_LONGEST_SHIFT = 1.0
_PRIOR_DF = 4  # with which the learned noise enters the standard errors behind the commonest effect
_LOPSIDED_ERROR = 0.5  # of a log fold change; with a larger one, a side has only a few reads
_TRIED_LOG_FOLDS = np.log(2) * np.array([-6, -3, -1, 0, 1, 3, 6])
_MOST_UNDERSTATED = 4  # a flatter fit has hardly a read to go by
# A class without any count has the log mean minus infinity, so the steps must be limited.
_MOST_STEPS, _LONGEST_STEP, _CONVERGED = 12, 3.0, 0.01


@dataclass(frozen=True, eq=False)
class CountModel:
    """Sample i has the size `sizes[i]`, and the counts of a feature vary as `noise` says."""

    design: Design
    sizes: Array
    noise: Noise
    is_sparse: bool = False

    @classmethod
    def learn(cls, design: Design, totals: Array, counts: Array) -> Self:
        """Start from the samples' totals, and refine the sizes and the noise on some features."""
        counts = counts[:, counts.any(axis=0)]
        model = cls(design, totals, Noise.first_guess(), bool(counts.size) and are_sparse(counts))
        for _ in range(_ROUNDS if counts.size else 0):
            model = model._refined(counts)
        return model

    def fit(self, counts: Array, *, full: bool) -> tuple[WeightedModel, Array, Array]:
        """Fit each column by reweighted least squares, without the tested part unless `full`.

        Return the last step's weighted model, its working values z = eta + (x - Ein(m)) /
        (1 - exp(-m)) on the scale of the log mean eta, and each sample's expected count.
        """
        groups, chances = self.design.groups, self.sizes.min() / self.sizes
        harmonics = thinned_harmonics(counts, chances)
        # Zeros that the model fits exactly say nothing, and must add no degrees of freedom.
        informative = (groups.sums(counts) > 0)[groups.codes]
        informative &= ~off_outside_the_contrast(counts, self.design.y, self.design.contrast)
        a, phi = self.noise.at(self._abundances(counts))

        def working(log_means: Array, columns: Array | slice) -> tuple[WeightedModel, Array, Array]:
            means = np.exp(log_means)
            expected = means / chances[:, None]
            precisions = informative[:, columns] / (a[columns] / expected + phi[columns])
            model = WeightedModel(self.design, precisions)
            values = log_means - (harmonics[:, columns] - expected_harmonic(log_means)) / np.expm1(
                -means
            )
            if full:  # Firth's half a count keeps an effect finite where a class has none
                values += (model.leverages - model.shares * (1 - 1 / len(groups))) / (2 * expected)
            return model, values, expected

        sums, sizes = groups.sums(harmonics * informative), groups.sums(1.0 * informative)
        log_means = log_mean_of(sums / np.maximum(sizes, 1))[groups.codes]
        moving = np.arange(counts.shape[1])
        for _ in range(_MOST_STEPS):
            model, values, _ = working(log_means[:, moving], moving)
            fitted = values - model.unwhiten(model.residuals(values, full=full))
            steps = (fitted - log_means[:, moving]) * informative[:, moving]
            lengths = np.abs(steps).max(axis=0)
            log_means[:, moving] += steps * (_LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP))
            if not (moving := moving[lengths > _CONVERGED]).size:
                break
        return working(log_means, slice(None))

    def typical_count(self, counts: Array) -> float:
        """Return the count that the median feature expects at the common depth."""
        return float(np.median(np.exp(self._abundances(counts))) * self.sizes.min())

    def common_factor(self, counts: Array) -> float:
        """Return the residuals' share along their main direction, over that of independent ones."""
        model, values, _ = self.fit(counts, full=False)
        independent = model.unwhiten(np.random.default_rng(0).standard_normal(counts.shape))
        own, usual = (
            np.linalg.norm(orthonormal(model.residuals(each)[..., None])[..., 0], 2) ** 2
            for each in (values, independent)
        )
        return float(own / usual) if usual else np.inf

    def shifted(self, coefficient: float) -> Self:
        """Return the model in whose sizes the tested regressor already has this coefficient."""
        regressor = self.design.tested[self.design.codes, 0]
        sizes = self.sizes * np.exp(coefficient * regressor)
        # The noise is looked up by a feature's share of all sizes, so their sum must stay.
        return replace(self, sizes=sizes * (self.sizes.sum() / sizes.sum()))

    def understatement(self, counts: Array) -> Array:
        """Return the factor by which the full fit understates each column's effect.

        The link is that of Poisson counts, and is too steep where a feature is absent from many
        samples. The true effect is the shift of the sizes that leaves none, whatever the link is.
        """
        shifts = _TRIED_LOG_FOLDS / np.ptp(self.design.tested)
        fits = (self.shifted(each).fit(counts, full=True) for each in shifts)
        left = np.array([model.coefficients(values)[0][:, 0] for model, values, _ in fits])
        own, left = left[len(shifts) // 2], np.minimum.accumulate(left)
        roots = np.array([np.interp(0, -each, shifts) for each in left.T])
        return np.clip(roots / np.where(own == 0, np.inf, own), 1, _MOST_UNDERSTATED)

    def _abundances(self, counts: Array) -> Array:
        return np.log((counts.sum(axis=0) + 0.5) / self.sizes.sum())

    def _refined(self, counts: Array) -> Self:
        """Take one round of the noise and the sizes."""
        model, values, expected = self.fit(counts, full=False)
        whitened, precisions = model.residuals(values), model.weights * model.highest
        residuals = model.unwhiten(whitened)
        noise = Noise.fit(
            self._abundances(counts), residuals, model.leverages, expected, precisions
        )
        shifts = np.sum(precisions * residuals, axis=1) / np.maximum(precisions.sum(axis=1), 1e-300)
        shifts = np.clip(shifts, -_LONGEST_SHIFT, _LONGEST_SHIFT)

        # The residuals say nothing along y. There the commonest effect is made 0.
        effects, variances = model.coefficients(values)
        scatter = np.sum(whitened**2, axis=0) * model.highest
        scatter = (scatter + _PRIOR_DF) / (np.maximum(model.df, 0) + _PRIOR_DF)
        errors = np.sqrt(variances * scatter[:, None])
        if self.is_sparse:
            # A small, shallow class has no read of most taxa, so their commonest effect lies below
            # their mean effect. Wider kernels move the mode towards the mean.
            errors = np.sqrt(variances * np.median(scatter))
            typical = np.median(errors, axis=0) * np.ptp(self.design.tested, axis=0)
            errors *= np.maximum(typical / _LOPSIDED_ERROR, 1) ** 2
        modes = [commonest_effect(*each) for each in zip(effects.T, errors.T, strict=True)]
        shifts += self.design.tested[self.design.codes] @ modes
        return replace(self, sizes=self.sizes * np.exp(shifts - shifts.mean()), noise=noise)
