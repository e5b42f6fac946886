"""Cycles that the model leaves in the features: the yearly one, or a strong one of any period."""

import numpy as np
from scipy import fft
from scipy.special import fdtrc

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.design import Design
from copulatest.inputs.times import is_trend, months_of, steps_of
from copulatest.inputs.variables import Variable
from copulatest.studies.checks.reference import outside_nuisance, tested_directions
from copulatest.studies.linear_model.least_squares import (
    LinearModel,
    orthonormal,
    rank_of,
    remove,
    unit_residuals,
)

TWO_YEARS = 23  # months from the first to the last
_BY_CHANCE = 1e-3
_CLEAR_CYCLE = 2  # times the share of variance that the months take by chance
_ALL_OF_Y = 1 - 1e-6
# A strong cycle holds this share of the noise, and this multiple of what any wave near it holds.
# Slow noise has no such line in its spectrum.
_STRONG_SHARE, _ABOVE_NEIGHBOURS = 0.1, 10
_NEAR = 3  # cycles in the record, more or fewer
_FEWEST_CYCLES = 1.9  # in the record
_UNRESOLVED = 0.1  # cycles in the record, within which a period passes for a whole number
_FINER = 16  # than the Fourier frequencies is the grid on which the period is sought
_MOST_COLUMNS, _MOST_HARMONIC = 200, 4


def doubt_cycles(
    design: Design, panel: Array, dates: Variable | None, time: Variable | None
) -> bool:
    """Warn of a yearly cycle if there are `dates`, or of any in `time`. Return whether it did."""
    if dates and _doubt_yearly_cycle(design, panel, dates):
        return True
    if time is None or len(time.levels) < len(panel):
        return False
    steps = steps_of(time)
    residuals, _ = unit_residuals(design, panel[:, :: 1 + panel.shape[1] // _MOST_COLUMNS])
    period, share = _strong_cycle(design, residuals, steps)
    if not share or _tests_the_cycle(design, steps, period):
        return False
    remedy = "Pass a sine and a cosine of that period as covariates="
    if not design.flips_signs:
        remedy += ", or each row's place in the cycle, such as its month, as groups="
    warn(
        "cycle",
        f"A cycle of {round(period, 1):g} time steps explains {share:.0%} of the noise on average. "
        f"It can pass for an effect, or hide one. {remedy}.",
    )
    return True


def _doubt_yearly_cycle(design: Design, panel: Array, dates: Variable) -> bool:
    """Warn if the months explain a part of the features, and y is a trend or follows them too."""
    months = months_of(dates)
    if design.flips_signs or months is None or np.ptp(months) < TWO_YEARS:
        return False
    model = LinearModel(design)
    seasons = orthonormal(outside_nuisance(model, np.eye(12)[months % 12]))
    rank, free = int(rank_of(seasons)), model.df + model.regressors.shape[1]
    if not 0 < rank < free:
        return False
    present = ~np.isnan(panel)
    values = remove(design.nuisance, model.absorb(model.scaled(panel), present))
    values = orthonormal(values[..., None])[..., 0]
    of_y, of_features = (
        np.sum((seasons.T @ each) ** 2) / max(np.sum(each**2), 1)
        for each in (tested_directions(model), values)
    )

    def stands_beyond_chance(share: float) -> bool:
        f = share / rank / max(1 - share, 1e-12) * (free - rank)
        return bool(fdtrc(rank, free - rank, f) < _BY_CHANCE)

    is_slope = design.continuous and len(design.levels) > 2
    if is_slope and is_trend(design.codes[np.argsort(dates.codes)]):
        is_doubtful = stands_beyond_chance(of_features)
        message = (
            f"The month explains {of_features:.0%} of the features on average. A yearly cycle "
            "tilts a trend, and counts as noise that hides it. Pass the month as groups=, such "
            "as groups=dates.month, or groups='time.month' for a field."
        )
    else:  # a y that the month sets, such as the season, asks for the cycle
        follows = of_y < _ALL_OF_Y and stands_beyond_chance(of_y)
        is_doubtful = follows and of_features > _CLEAR_CYCLE * rank / free
        message = (
            f"The month explains {of_y:.0%} of y, and {of_features:.0%} of the features on "
            "average. A yearly cycle that both have passes for an effect. Unless the cycle is what "
            "you test, pass the month as groups=, such as groups=dates.month."
        )
    if is_doubtful:
        warn("yearly cycle", message)
    return is_doubtful


def _strong_cycle(design: Design, residuals: Array, steps: Array) -> tuple[float, float]:
    """Return the strongest wave's period and mean share, which is 0 unless it stands out."""
    if not residuals.size:
        return np.inf, 0.0
    span = int(steps.max()) + 1
    size = fft.next_fast_len(_FINER * span, real=True)
    cycles = fft.rfftfreq(size) * span
    spectrum = _mean_periodogram(residuals, steps, size) * (cycles >= _FEWEST_CYCLES)
    peak = cycles[spectrum.argmax()]
    angles = 2 * np.pi * peak * steps / span
    waves, _ = unit_residuals(design, np.column_stack([np.sin(angles), np.cos(angles)]))
    rest = remove(orthonormal(waves), residuals) if waves.size else residuals
    share = 1 - np.sum(rest**2) / residuals.shape[1]
    near = _mean_periodogram(rest, steps, size)[np.abs(cycles - peak) <= _NEAR]
    if share < _STRONG_SHARE or spectrum.max() < _ABOVE_NEIGHBOURS * near.max():
        return np.inf, 0.0
    is_whole = abs(span / round(span / peak) - peak) < _UNRESOLVED
    return round(span / peak) if is_whole else span / peak, share


def _mean_periodogram(columns: Array, steps: Array, size: int) -> Array:
    """Return it at `size` frequencies. The mean autocovariance takes only one such long FFT."""
    span = int(steps.max()) + 1
    series = np.zeros((2 * span, columns.shape[1]))
    series[steps] = columns
    covariances = fft.irfft(np.mean(np.abs(fft.rfft(series, axis=0)) ** 2, axis=1))[:span]
    return 2 * fft.rfft(covariances, size).real - covariances[0]


def _tests_the_cycle(design: Design, steps: Array, period: float) -> bool:
    """Return whether y repeats with the cycle, as the season does with the year."""
    lengths = np.rint(period * np.arange(1, _MOST_HARMONIC + 1)).astype(int)
    return not design.flips_signs and any(
        np.unique([steps % length, design.codes], axis=1).shape[1] == len(np.unique(steps % length))
        for length in lengths[2 * lengths <= steps.max() + 1]
    )
