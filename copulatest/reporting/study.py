"""Sentences on what was tested, and on whether its p-values can be trusted."""

from copulatest.calibration.result import Calibration
from copulatest.margins import MARGINS
from copulatest.resampling.description import Description
from copulatest.resampling.study import FEWEST_CHECK_ROWS

_SOURCES = {
    "permutation": "permutations of the residuals",
    "bootstrap": "random rotations of the residuals (the parametric bootstrap)",
}


def tested(fit: Calibration) -> list[str]:
    """Say which test ran on which design, and how many null rows there were."""
    if fit.n_rows is not None:
        rows = f"The calibration read {null_rows(fit)}."
    elif fit.dependence.estimator is None:
        rows = "No null p-values were read, since the copula is given."
    else:  # stored by a release that did not count them
        rows = ""
    if (study := fit.description) is None:
        return ["The p-values were supplied, so their test is not known here.", rows]
    classes = listed([f"{label!r} (n = {size})" for label, size in study.class_sizes])
    return [
        f"Each feature was tested with {name_of_test(study)} on {study.n_samples} samples"
        f"{': ' * bool(classes)}{classes}.",
        study.sign,
        f"The test adjusts for {terms}."
        if (terms := adjustments(study))
        else "There are no covariates.",
        f"P-values come from {MARGINS[study.margins].title}.",
        rows,
    ]


def rests_on(fit: Calibration) -> str:
    """Say what the p-values must satisfy, and how far the null rows checked that."""
    if fit.correction:
        return (
            "the corrected p-values, and so on the null rows standing for the features without an "
            "effect. The correction is an estimate, and the true error rate can stay somewhat "
            "above the one asked for."
        )
    need = MARGINS[fit.description.margins].assumption if fit.description else "valid p-values"
    if fit.n_checked >= FEWEST_CHECK_ROWS:
        return f"{need}. In {fit.n_checked:,} null rows the p-values were not clearly too small."
    if fit.description is None or fit.description.margins == "permutation":
        return f"{need}, which was not checked."
    return (
        f"{need}. That was not checked, or there are too few samples to check it, so with few "
        "samples it rests on normal noise."
    )


def name_of_test(study: Description) -> str:
    """Name the test with its sides."""
    sides = "two-sided" if study.alternative == "two-sided" else f"one-sided, {study.alternative}"
    return f"{study.title} ({sides})" if study.sign else study.title


def adjustments(study: Description) -> str:
    """List the covariates and the groups."""
    terms = [f"covariate {name!r} as a slope" for name in study.slopes]
    terms += [f"covariate {name!r} as {size} categories" for name, size in study.categories]
    if study.n_groups > 1:
        terms.append(f"{study.n_groups} groups, within which samples are compared")
    return listed(terms)


def null_rows(fit: Calibration) -> str:
    """Name the null rows with their number."""
    source = f" from {_SOURCES[fit.description.resampling]}" if fit.description else ""
    return f"{'' if fit.n_rows is None else f'{fit.n_rows:,} '}rows of null p-values{source}"


def methods(fit: Calibration) -> list[str]:
    """Give the part of a methods section that concerns the p-values."""
    sentences = []
    if study := fit.description:
        terms = adjustments(study)
        sentences.append(
            f"We tested {fit.hypotheses.m:,} features with {name_of_test(study)}"
            f"{', adjusting for ' * bool(terms)}{terms}, with p-values from "
            f"{MARGINS[study.margins].title}."
        )
    if fit.correction:
        sentences.append(
            "Resampling showed these p-values to be too small, so each was raised to the share of "
            "all resampled null p-values that were at most as large."
        )
    return sentences


def listed(items: list[str]) -> str:
    """Join items as in a sentence."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
