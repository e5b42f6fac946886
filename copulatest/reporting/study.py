"""Sentences on what was tested, and on whether its p-values can be trusted."""

from copulatest.calibration.fit import Fit
from copulatest.margins import MARGINS
from copulatest.resampling.description import Description
from copulatest.resampling.study import FEWEST_CHECK_ROWS

_SOURCES = {
    "permutation": "permutations of the residuals",
    "bootstrap": "random rotations of the residuals (the parametric bootstrap)",
    "gaussian": "normal draws with the given correlations",
}
_UNBALANCED = 1.25  # the ratio of class sizes from which on unequal variances are worth a sentence


def tested(fit: Fit) -> list[str]:
    """Say which test ran on which design, and how many null rows there were."""
    rows = "" if fit.n_rows is None else f"The calibration read {null_rows(fit)}."
    if (study := fit.description) is None:
        return ["The p-values were supplied, so their test is not known here.", rows]
    if not study.n_samples:
        return [f"Each hypothesis was tested with {name_of_test(study)}.", study.sign, rows]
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


def rests_on(study: Description | None, n_checked: int) -> str:
    """Say what the p-values must satisfy, and how far so many null rows checked that."""
    if study and not study.n_samples:
        return "the statistics being jointly normal, with the given correlations."
    need = MARGINS[study.margins].assumption if study else "valid p-values"
    if n_checked >= FEWEST_CHECK_ROWS:
        return f"{need}. In {n_checked:,} null rows the p-values were not clearly too small."
    if study is None or study.margins == "permutation":
        return f"{need}, which was not checked."
    return f"{need}. That was not checked, so with few samples it rests on normal noise."


def unchecked_spread(study: Description | None) -> str:
    """Name the fault of a pooled test on unequal classes that no null rows can show."""
    sizes = [size for _, size in study.class_sizes] if study and study.pools_spread else []
    if not sizes or max(sizes) < _UNBALANCED * min(sizes):
        return ""
    remedy = " If it may be so, use test='welch'." if len(sizes) == 2 else ""
    return (
        "The classes differ in size, so the p-values are too small if the smallest class is the "
        f"noisiest. Resampling cannot check that.{remedy}"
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


def null_rows(fit: Fit) -> str:
    """Name the null rows with their number."""
    source = f" from {_SOURCES[fit.description.resampling]}" if fit.description else ""
    return f"{'' if fit.n_rows is None else f'{fit.n_rows:,} '}rows of null p-values{source}"


def methods(fit: Fit) -> list[str]:
    """Give the part of a methods section that concerns the p-values."""
    if (study := fit.description) is None:
        return []
    terms = adjustments(study)
    return [
        f"We tested {fit.hypotheses.m:,} features with {name_of_test(study)}"
        f"{', adjusting for ' * bool(terms)}{terms}, with p-values from "
        f"{MARGINS[study.margins].title}."
    ]


def listed(items: list[str]) -> str:
    """Join items as in a sentence."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
