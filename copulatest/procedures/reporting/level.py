"""Sentences on the level of the step-up test, and on what it found."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.words import listed
from copulatest.estimation.diagonal import TAIL, tail_misfit, tail_ratios
from copulatest.fdr.fdp import fdp_distribution
from copulatest.fdr.level import allows_more
from copulatest.fdr.stepup import lsu
from copulatest.procedures.calibration.result import Calibration, Dependence
from copulatest.procedures.reporting.pvalues import null_rows, rests_on
from copulatest.procedures.rules.base import Rule

_NO_RISE = 1.001  # a level within this factor of q is q, to the digits that are shown
_BAD_MISFIT = np.log(2)
# With fewer rows, or fewer pairs seen or expected, the true family often has such a misfit.
_FEWEST_TAIL_ROWS, _FEWEST_PAIRS = 300, 40
_ENOUGH_ROWS = 2000  # from which on the guard's own error costs nothing on a true copula
_WORTH_ROWS = 1.03  # a smaller rise of the level is not worth asking for more
_BOUNDS = {"sharper": "sharper bound", "exact": "exact FDR"}


def outcome(fit: Calibration, p: Array | None) -> list[str]:
    """Say what is rejected of `p`, if there is one."""
    if p is None:
        return [_routine_correction(fit, p)]
    return [_discoveries(fit, p), beyond_q(fit, p), _weights(fit, p), _routine_correction(fit, p)]


def beyond_q(fit: Calibration, p: Array, *, with_number: bool = True) -> str:
    """Explain discoveries whose p-value exceeds q, which a reader will not expect."""
    if not (count := np.sum(fit.reject(p) & (p > fit.q))):
        return ""
    cause = "the features move together" if not fit.weighted else "the weights favour them"
    if fit.level(p) > max(fit.rule.t, fit.q):
        cause = "so many features have an effect"
    subject = f"{count:,} of the" if with_number else "Some"
    verb = "has" if with_number and count == 1 else "have"
    return (
        f"{subject} discoveries {verb} a p-value above {fit.q:g}, so a discovery's 95 % interval "
        f"can cover 0. The FDR is a promise for the whole list, and since {cause}, the list can "
        "take in weak ones and still keep it."
    )


def details(fit: Calibration, p: Array | None) -> list[str]:
    """Say how the level came about, but for steps that did nothing."""
    return [
        _dependence(fit.dependence, fit.n_sampled or fit.hypotheses.m),
        _misfit(fit.dependence) if (fit.n_rows or 0) >= _FEWEST_TAIL_ROWS else "",
        _more_rows(fit) or (_level(fit) if p is None or has_risen(fit) else ""),
        _acting(fit, p).explain(None if p is None else fit.families(p)),
        "" if fit.correction else _spread(fit, p),
    ]


def assumptions(fit: Calibration) -> list[str]:
    """Say what the FDR rests on."""
    if fit.guard is None or fit.dependence.estimator is None and fit.n_rows is None:
        level = "The level rests on the copula being right, which no null p-values checked."
        if not has_risen(fit) and fit.rule.proved:
            level = (
                "The level rests on the dependence being positive, as Benjamini-Hochberg's does."
            )
    else:
        level = "The level rests on the null rows moving together as the real p-values do."
    if fit.guard is None and fit.n_rows is None:
        level += " A known copula is trusted, so the guard did not run."
    margins = rests_on(fit, fit.n_checked)
    if fit.correction:
        margins = (
            "the corrected p-values, and so on the null rows standing for the features without an "
            "effect. The correction is an estimate, and the true FDR can stay somewhat above q."
        )
    return [f"The FDR rests on {margins}", level]


def methods(fit: Calibration, p: Array | None) -> str:
    """Give the sentences of a methods section on the procedure, as it acted on `p`."""
    clauses = [f"We controlled the false discovery rate at {fit.q:g} with {name_of_rule(fit, p)}"]
    if fit.n_rows:
        clauses.append(f"calibrated on {null_rows(fit)}")
    elif fit.n_rows is None and fit.dependence.estimator is None:
        clauses.append(f"under a given {_family(fit.dependence)} copula")
    if fit.m0 is not None:
        known = " to ".join(map(str, np.ravel(fit.m0)))
        clauses.append(f"which assumes that {known} of the null hypotheses are true")
    if fit.correction:
        clauses.append("after correcting p-values that resampling showed to be too small")
    if fit.weighted:
        clauses.append(f"with {weights_of(fit)}")
    further = ""
    if p is not None and (level := float(fit.level(p))) > fit.rule.t:
        further = f", and the number of effects raised it to {level:.4g}"
    raised = f"{gain([fit])}{further}." if has_risen(fit) else ""
    return f"{', '.join(clauses)}. {raised}".strip()


def name_of_rule(fit: Calibration, p: Array | None) -> str:
    """Name the rule that set the level for `p`."""
    return _acting(fit, p).title


def weights_of(fit: Calibration) -> str:
    """Name the weights with their sources."""
    return f"weights learned from {listed(list(fit.weights_from))} (Ignatiadis et al. 2016)"


def has_risen(fit: Calibration) -> bool:
    """Return whether the level exceeds q before any rule looks at the p-values."""
    return fit.rule.t > fit.q * _NO_RISE


def gain(fits: Sequence[Calibration]) -> str:
    """Say what raised the level of fits with the same settings, as a sentence without its stop."""
    first, levels = fits[0], _span([each.rule.t for each in fits], 4)
    cause = "Trials on the null rows"
    if first.q_model is not None:
        etas = [getattr(each.dependence.copula, "eta", None) for each in fits]
        eta = "" if None in etas else f" with η = {_span(etas, 3)}"
        cause = f"The {_BOUNDS[first.bound]} under the {_family(first.dependence)} copula{eta}"
    return f"{cause} allowed the step-up test a level of {levels} instead of {first.q:g}"


def _span(values: Sequence[Any], digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{each:.{digits}g}" for each in (min(values), max(values))))


def _family(found: Dependence) -> str:
    return type(found.copula).__name__.removesuffix("Copula")


def _acting(fit: Calibration, p: Array | None) -> Rule:
    return fit.rule.acting(None if p is None else fit.families(p))


def _dependence(found: Dependence, m: int) -> str:
    copula, estimator = found.copula, found.estimator
    if estimator is None:
        eta = getattr(copula, "eta", None)
        name = type(copula).__name__ + ("" if eta is None else f" with η = {eta:.3g}")
        return f"The {m} p-values are taken to follow {name} (τ = {copula.tau():.3f})."
    low, high = estimator.confidence_interval(found.confidence)
    name = _family(found)
    return (
        f"The null p-values of {m} hypotheses have Kendall's τ = {estimator.tau_:.3f}, where 0 is "
        f"independence. The {name} copula that models this dependence has η = "
        f"{estimator.eta_:.3g} ({100 * found.confidence:g} % interval {low:.3g} to {high:.3g}). "
        "The interval covers the noise of the null rows, and not that of the sample."
    )


def _misfit(found: Dependence) -> str:
    """Say so if the fitted family is far off in the lower tail, on which the FDR depends."""
    if found.tail is None or tail_misfit(found.tail, found.copula) <= _BAD_MISFIT:
        return ""
    ratios = tail_ratios(found.tail, found.copula)
    worst = np.abs(np.log(ratios)).argmax()
    if found.tail.pairs[worst] / min(ratios[worst], 1) < _FEWEST_PAIRS:
        return ""
    if ratios[worst] > 1:
        how, cost = f"{ratios[worst]:.1f} times as common", "may be lower than it could be"
    else:
        how, cost = f"only {ratios[worst]:.2g} times as common", "needs the guard to be safe"
    return (
        f"That copula fits the lower tail badly: pairs of null p-values below {TAIL[worst]:g} are "
        f"{how} as it predicts. So its level {cost}."
    )


def _more_rows(fit: Calibration) -> str:
    """Say so if the level stays at q only because the null rows are too few to vouch for more."""
    if has_risen(fit) or fit.correction or not fit.n_rows or fit.n_rows >= _ENOUGH_ROWS:
        return ""
    level, m = fit.q * _WORTH_ROWS, fit.hypotheses.m
    if not fit.account.more_rows or (fit.guard and not fit.guard.may_allow(level)):
        return ""
    bound = "exact" if fit.bound == "empirical" else fit.bound
    if not allows_more(fit.dependence.copula, level, m=m, q=fit.q, m0=fit.m0, bound=bound):
        return ""
    return (
        f"The dependence suggests room for a higher level, but {fit.n_rows:,} null rows are too "
        f"few to show that it is safe, so the level {'stays' if fit.rule.proved else 'starts'} at "
        f"{fit.q:g}. More rows would help: {fit.account.more_rows} {_ENOUGH_ROWS:,} or more."
    )


def _routine_correction(fit: Calibration, p: Array | None) -> str:
    if not fit.correction or (fit.correction.is_clear and not fit.traits.corrected_often):
        return ""
    sentences = (
        "The null rows showed the p-values to be too small, so they were corrected. "
        + fit.account.routine_correction
    )
    if not fit.correction.is_clear:
        sentences = (
            "The null rows left a doubt about the p-values, so they were corrected to be safe."
        )
    if p is None:
        return sentences
    uncorrected = replace(fit, correction=None).reject(p).sum()
    return f"{sentences} The uncorrected p-values would have given {uncorrected} discoveries."


def _weights(fit: Calibration, p: Array) -> str:
    if fit.weights is None or not fit.weights_from:
        return ""
    sources = listed(list(fit.weights_from))
    if np.all(fit.weights == 1):
        return f"Weights from {sources} would not help, so all are 1."
    added = int(fit.reject(p).sum() - replace(fit, weights=None).reject(p).sum())
    change = f"added {added}" if added >= 0 else f"cost {-added}"
    return f"Weights were learned from {sources}, and {change} of the discoveries."


def _level(fit: Calibration) -> str:
    by_model = not fit.correction and fit.limited_by == "model"
    if not has_risen(fit):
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
    ours = (
        f"At a false discovery rate (FDR) of {fit.q:g}, copulatest rejects {found} of the "
        f"{fit.hypotheses.m} hypotheses."
    )
    if fit.correction:
        return (
            f"{ours} Benjamini-Hochberg rejects {plain} on the uncorrected p-values, which "
            f"{'do' if fit.correction.is_clear else 'may'} not hold its FDR."
        )
    gain = f", so that is a gain of {found - plain}" if found > plain else ""
    return f"{ours} Benjamini-Hochberg on the same p-values rejects {plain}{gain}."


def _spread(fit: Calibration, p: Array | None) -> str:
    found, level = (0, fit.rule.t) if p is None else (fit.reject(p).sum(), float(fit.level(p)))
    m = fit.hypotheses.m
    m0 = m - int(found * (1 - fit.q))
    law = fdp_distribution(fit.dependence.copula, m=m, m0=m0, q=min(level, 0.999))
    return (
        f"Under this copula, with {m0} true nulls, the false discovery proportion (FDP) of a "
        f"single study has a standard deviation of {law.std():.2g} and exceeds "
        f"{2 * fit.q:g} with probability {law.sf(2 * fit.q):.2g}."
    )
