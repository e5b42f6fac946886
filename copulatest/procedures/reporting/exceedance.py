"""Sentences on the step-down procedure."""

from copulatest._utils.validation import Array
from copulatest.fdr.stepup import lsu
from copulatest.procedures.calibration.exceedance import ExceedanceCalibration
from copulatest.procedures.reporting.pvalues import null_rows, rests_on


def outcome(fit: ExceedanceCalibration, p: Array | None) -> list[str]:
    """Say what is guaranteed, and what is rejected of `p` if there is one."""
    promise = f"With {100 * (1 - fit.rule.alpha):g} % confidence, {_promise(fit)}."
    if p is None:
        return [promise]
    return [
        f"Of the {fit.hypotheses.m} hypotheses, copulatest rejects {fit.reject(p).sum()}.",
        promise,
        f"Benjamini-Hochberg at {fit.bh_level:g}, which limits their share only on average, "
        f"rejects {lsu(fit.counted(p), fit.bh_level).sum()} on the same p-values.",
    ]


def details(fit: ExceedanceCalibration, p: Array | None) -> list[str]:
    """Say where the critical values come from."""
    values = fit.rule.critical_values
    return [
        f"The critical values {_source(fit)}. They run from {max(values[0], 0):.3g}, where "
        f"Bonferroni's is {fit.rule.alpha / len(values):.3g}, to {max(values[-1], 0):.3g}."
    ]


def assumptions(fit: ExceedanceCalibration) -> list[str]:
    """Say what the guarantee rests on."""
    if fit.copula is not None or fit.fallback or not fit.n_checked:
        needs = f"The guarantee rests on {rests_on(fit, 0)}"
    else:
        needs = (
            "The guarantee rests on the null rows standing for the features without an effect. "
            "P-values that they show to be too small get lower critical values."
        )
    sentences = [needs]
    if fit.copula is not None:
        sentences.append("It also rests on the copula being right.")
    if fit.rule.fdp:
        sentences.append(
            "It is proved where real effects are strong or independent of the other features, and "
            "holds for the whole list, not for a part chosen from it."
        )
    return sentences


def methods(fit: ExceedanceCalibration) -> str:
    """Give the sentence of a methods section on the error rate and the procedure."""
    return (
        f"We ran a step-down procedure such that, with {100 * (1 - fit.rule.alpha):g} % "
        f"confidence, {_promise(fit)}; its critical values {_source(fit)}."
    )


def _promise(fit: ExceedanceCalibration) -> str:
    if fit.rule.fdp == 0:
        return "no discovery is false (the family-wise error rate)"
    return f"at most {100 * fit.rule.fdp:g} % of the discoveries are false"


def _source(fit: ExceedanceCalibration) -> str:
    if fit.copula is not None:
        return f"follow from a given {type(fit.copula).__name__.removesuffix('Copula')} copula"
    if fit.fallback:
        return "are those of Lehmann and Romano (2005)"
    return f"come from {null_rows(fit)} (Romano and Wolf 2007)"
