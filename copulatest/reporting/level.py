"""Sentences on the level of the step-up test, and on what it found."""

from dataclasses import replace

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.result import Calibration, Dependence
from copulatest.fdr.fdp import fdp_distribution
from copulatest.fdr.stepup import lsu
from copulatest.reporting.tested import listed, null_rows, rests_on

_NO_RISE = 1.001  # a level within this factor of q is q, to the digits that are shown
_BOUNDS = {"sharper": "sharper bound", "exact": "exact FDR"}


def findings(fit: Calibration, p: Array | None) -> list[str]:
    """Say how the level came about, and what it rejects of `p` if there is one."""
    return [
        _dependence(fit.dependence, fit.hypotheses.m),
        _routine_correction(fit, p),
        _level(fit),
        fit.rule.explain(None if p is None else fit.families(p)),
        "" if p is None else _discoveries(fit, p),
        _weights(fit, p),
        _spread(fit, p),
    ]


def assumptions(fit: Calibration) -> list[str]:
    """Say what the FDR rests on."""
    if fit.guard is None or fit.dependence.estimator is None and fit.n_rows is None:
        level = "The level rests on the copula being right, which no null p-values checked."
        if fit.rule.t <= fit.q * _NO_RISE and fit.rule.proved:
            level = (
                "The level rests on the dependence being positive, as Benjamini-Hochberg's does."
            )
    else:
        level = "The level rests on the null rows moving together as the real p-values do."
    margins = rests_on(fit.description, fit.n_checked)
    if fit.correction:
        margins = (
            "the corrected p-values, and so on the null rows standing for the features without an "
            "effect. The correction is an estimate, and the true FDR can stay somewhat above q."
        )
    return [f"The FDR rests on {margins}", level]


def methods(fit: Calibration, p: Array | None) -> list[str]:
    """Give the part of a methods section that concerns the level."""
    sentences = [f"We controlled the FDR at {fit.q:g} with {fit.rule.title}, using copulatest."]
    if fit.correction:
        sentences.append(
            "Resampling showed the p-values to be too small, so each was raised to the share of "
            "all resampled null p-values that were at most as large."
        )
    if fit.rule.t <= fit.q * _NO_RISE:
        sentences.append("The level was not raised for dependence.")
    elif fit.q_model is None:
        sentences.append(f"The level was raised to {fit.rule.t:.3g} for dependence.")
    else:
        copula = fit.dependence.copula
        how = "a given" if fit.dependence.estimator is None else "a fitted"
        sentences.append(
            f"The level was raised to {fit.rule.t:.3g} for dependence, within the "
            f"{_BOUNDS[fit.bound]} under {how} {type(copula).__name__.removesuffix('Copula')} "
            "copula (Bodnar and Dickhaus 2014, Electronic Journal of Statistics 8(2), 2207-2241, "
            "doi:10.1214/14-EJS950)."
        )
    if fit.m0 is not None:
        known = " to ".join(map(str, np.ravel(fit.m0)))
        sentences.append(f"It also assumes that {known} of the null hypotheses are true.")
    if p is not None and fit.level(p) > fit.rule.t:
        sentences.append(f"Adapted to the share of real effects, it was {fit.level(p):.3g}.")
    if fit.guard and not fit.correction:
        drawn = fit.n_rows is None and fit.dependence.estimator is None
        sentences.append(
            f"On {'rows drawn from the copula' if drawn else null_rows(fit)}, the least favourable "
            f"set of real effects that was tried gave an estimated FDR of "
            f"{fit.worst_estimate:.3f}, one standard error included."
        )
    return sentences


def _dependence(found: Dependence, m: int) -> str:
    copula, estimator = found.copula, found.estimator
    if estimator is None:
        eta = getattr(copula, "eta", None)
        name = type(copula).__name__ + ("" if eta is None else f" with η = {eta:.3g}")
        return f"The {m} p-values are taken to follow {name} (τ = {copula.tau():.3f})."
    low, high = estimator.confidence_interval(found.confidence)
    name = type(copula).__name__.removesuffix("Copula")
    return (
        f"The null p-values of {m} hypotheses have Kendall's τ = {estimator.tau_:.3f}, where 0 is "
        f"independence. The {name} copula that models this dependence has η = "
        f"{estimator.eta_:.3g} ({100 * found.confidence:g} % interval {low:.3g} to {high:.3g})."
    )


def _routine_correction(fit: Calibration, p: Array | None) -> str:
    if not (fit.correction and fit.description and fit.description.corrected_often):
        return ""
    sentences = (
        "The null rows showed the p-values to be too small, so they were corrected. With moderated "
        "variances that is routine, and the list can be trusted as corrected."
    )
    if p is None:
        return sentences
    uncorrected = replace(fit, correction=None).reject(p).sum()
    return f"{sentences} The uncorrected p-values would have given {uncorrected} discoveries."


def _weights(fit: Calibration, p: Array | None) -> str:
    if fit.weights is None:
        return ""
    if not fit.weights_from:
        return "This design offers nothing to learn weights from, so all are 1."
    sources = listed(list(fit.weights_from))
    if np.all(fit.weights == 1):
        return f"Weights from {sources} would not help here, so all are 1."
    if p is None:
        return f"Weights were learned from {sources}."
    added = int(fit.reject(p).sum() - replace(fit, weights=None).reject(p).sum())
    change = f"added {added}" if added >= 0 else f"cost {-added}"
    return f"Weights were learned from {sources}, and {change} discoveries."


def _level(fit: Calibration) -> str:
    by_model = fit.limited_by == "model"
    if fit.rule.t <= fit.q * _NO_RISE:
        why = "the guard, which tries each level on the null rows, finds no room above q"
        if fit.correction:
            why = "the p-values had to be corrected"
        elif by_model:
            why = "the modelled dependence allows no higher level"
        verb = "stays" if fit.rule.proved else "starts"
        return f"Nothing is gained from dependence, because {why}: the level {verb} at {fit.q:g}."
    cause = (
        f"the model's {_BOUNDS[fit.bound]}"
        if by_model
        else "the guard, which tries each level on the null rows"
    )
    if not by_model and fit.q_model is not None:
        cause += f" (the model alone would allow {fit.q_model:.4g})"
    return (
        f"To hold the FDR at q = {fit.q:g}, the step-up test runs at level "
        f"{fit.rule.t:.4g}, limited by {cause}."
    )


def _discoveries(fit: Calibration, p: Array) -> str:
    found, plain = int(fit.reject(p).sum()), int(lsu(fit.hypotheses.counted(p), fit.q).sum())
    gain = f"a gain of {found - plain}." if found > plain else f"a loss of {plain - found}."
    if fit.correction:
        gain = "on uncorrected p-values that do not hold its FDR."
    elif found == plain:
        raised = fit.level(p) > fit.q
        why = "no further p-value falls under the higher line" if raised else "the level is q"
        gain = f"so nothing is gained: {why}."
    return f"It rejects {found} where Benjamini-Hochberg rejects {plain}, {gain}"


def _spread(fit: Calibration, p: Array | None) -> str:
    if fit.correction:
        return (
            "The copula cannot say how far the false discovery proportion (FDP) of this study may "
            "exceed q, since that needs p-values that are valid one by one."
        )
    found, level = (0, fit.rule.t) if p is None else (fit.reject(p).sum(), float(fit.level(p)))
    m = fit.hypotheses.m
    m0 = m - int(found * (1 - fit.q))
    law = fdp_distribution(fit.dependence.copula, m=m, m0=m0, q=min(level, 0.999))
    return (
        f"Under this copula, with {m0} true nulls, the false discovery proportion (FDP) of a "
        f"single study has a standard deviation of {law.std():.2g} and exceeds "
        f"{2 * fit.q:g} with probability {law.sf(2 * fit.q):.2g}."
    )
