"""Sentences on the step-down procedure."""

from copulatest._validation import Array
from copulatest.calibration.exceedance.result import ExceedanceCalibration
from copulatest.fdr.stepup import lsu
from copulatest.reporting.tested import null_rows, rests_on


def findings(fit: ExceedanceCalibration, p: Array | None) -> list[str]:
    """Say what is guaranteed, and what is rejected of `p` if there is one."""
    rule, values = fit.rule, fit.rule.critical_values
    sentences = [
        f"With {100 * (1 - rule.alpha):g} % confidence, {_promise(fit)}.",
        f"The critical values of the {fit.hypotheses.m} hypotheses {_source(fit)}. They run from "
        f"{max(values[0], 0):.3g}, where Bonferroni's is {rule.alpha / len(values):.3g}, to "
        f"{max(values[-1], 0):.3g}.",
    ]
    if p is not None:
        found = int(fit.reject(p).sum())
        sentences.append(
            f"It rejects {found}. Benjamini-Hochberg at {fit.bh_level:g}, which limits the share "
            f"of false ones only on average, rejects {lsu(fit.counted(p), fit.bh_level).sum()}."
        )
    return sentences


def assumptions(fit: ExceedanceCalibration) -> list[str]:
    """Say what the guarantee rests on."""
    if fit.copula is not None or fit.fallback or not fit.n_checked:
        needs = f"The guarantee rests on {rests_on(fit.description, 0)}"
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


def methods(fit: ExceedanceCalibration, p: Array | None) -> list[str]:
    """Give the part of a methods section that concerns the procedure."""
    return [
        f"Using copulatest, we ran a step-down procedure such that, with "
        f"{100 * (1 - fit.rule.alpha):g} % confidence, {_promise(fit)}.",
        f"Its critical values {_source(fit)}.",
    ]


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
