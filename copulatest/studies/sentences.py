"""Sentences on what was tested, and on whether its p-values can be trusted."""

from typing import cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.words import listed
from copulatest.procedures.calibration.fit import Fit
from copulatest.studies.checks.memory import count_discoveries
from copulatest.studies.description import Description
from copulatest.studies.margins import MARGINS
from copulatest.studies.resampling import RESAMPLINGS
from copulatest.studies.resampling.base import FEWEST_CHECK_ROWS

_COMMON_DEPTH = (
    "Each count was replaced by its expected logarithmic score under random subsampling to the "
    "smallest library, with library sizes set so that the commonest change among the features is "
    "none. A log-linear model was fitted to these scores, in which each sample was weighted by the "
    "precision that its depth gives it."
)
_WITH_SANDWICH = (
    "Since the samples differed in spread, each feature got the p-value of a test with sandwich "
    "standard errors where that was the larger."
)
_SOURCES = {
    "moderated": "Smyth 2004",
    "permutation": "p-values by a saddlepoint approximation",
    "bootstrap": "Liu and Shao 2014",
    "sandwich": "HC2; MacKinnon and White 1985",
}
_MOST_NAMED = 100
_UNBALANCED = 1.25  # the ratio of class sizes from which on unequal variances are worth a sentence


def design(fit: Fit) -> list[str]:
    """Say which test ran on which design."""
    if (description := fit.description) is None:
        return ["The p-values were supplied, so their test is not known here."]
    if not description.n_samples:
        return [f"Each hypothesis was tested with {name_of_test(description)}.", description.sign]
    classes = listed([f"{label!r} (n = {size})" for label, size in description.class_sizes])
    samples = f"{_units(description)}: {classes}" if classes else _units(description)
    return [
        f"Each feature was tested with {name_of_test(description)} on {samples}.",
        description.units,
        description.depths,
        memory(description),
        *meaning(description),
    ]


def memory(description: Description) -> str:
    """Say how much memory the noise of a time series had."""
    if not description.independent_steps:
        return ""
    return (
        f"The rows are a time series. For the typical feature, its {description.n_samples:,} steps "
        f"are worth about {max(description.independent_steps, 1):,.0f} independent ones."
    )


def counts_by_memory(fit: Fit, p: Array | None) -> dict[str, int]:
    """Count the discoveries under each assumption, if `p` are a time series' own p-values."""
    if p is None or not (description := fit.description) or not description.by_memory:
        return {}
    is_own = np.array_equal(p, description.by_memory[description.memory], equal_nan=True)
    return count_discoveries(description.by_memory, fit.reject) if is_own else {}


def under_each_memory(fit: Fit, p: Array | None) -> str:
    """Say what rests on the assumption about memory."""
    if not (counts := counts_by_memory(fit, p)):
        return ""
    used = cast(Description, fit.description).memory
    each = [
        f"{count:,} with memory={name!r}" + " (used here)" * (name == used)
        for name, count in reversed(counts.items())
    ]
    return f"By what is assumed of the noise, the discoveries number {listed(each)}."


def meaning(description: Description) -> list[str]:
    """Say what a discovery means: its sign, its least size, and what it is adjusted for."""
    terms, size = adjustments(description), description.min_effect
    least = (
        f"A discovery is an effect beyond {size:g} in size. A smaller one counts as false, in the "
        "q-values and the bounds for sets too."
    )
    return [
        description.sign,
        least if size else "",
        f"The test adjusts for {terms}." if terms else "",
    ]


def sources(fit: Fit) -> list[str]:
    """Say how the p-values and the null rows were made."""
    description = fit.description
    return [
        f"P-values come from {MARGINS[description.margins].title}."
        if description and description.n_samples
        else "",
        f"The calibration read {null_rows(fit)}." if fit.n_rows else "",
    ]


def rests_on(description: Description | None, n_checked: int) -> str:
    """Say what the p-values must satisfy, and how far so many null rows checked that."""
    if description and not description.n_samples:
        return "the statistics being jointly normal, with the given correlations."
    need = description.rests_on if description else "valid p-values"
    if description and not description.order.can_shuffle:
        return f"{need}."
    if n_checked >= FEWEST_CHECK_ROWS:
        return f"{need}. In {n_checked:,} null rows the p-values were not clearly too small."
    if description is None or description.margins == "permutation":
        return f"{need}, which was not checked."
    return f"{need}. That was not checked, so with few samples it rests on normal noise."


def unchecked(description: Description | None) -> str:
    """Name the assumptions on the study that its data cannot confirm."""
    if description is None or not description.n_samples:
        return ""
    units = "subjects" if description.n_subjects else "samples"
    needs = description.order.unchecked(units)
    if description.depths:
        needs.append("most features do not change")
    clauses = listed([f"that {each}" for each in needs])
    return f"The result also assumes {clauses}. No check can confirm that."


def equal_spread(description: Description | None) -> str:
    """Name the fault of a pooled test on unequal classes that no null rows can show."""
    if description is None or not description.pools_spread:
        return ""
    sizes = [size for _, size in description.class_sizes]
    if not sizes or max(sizes) < _UNBALANCED * min(sizes):
        return ""
    sentences = [
        "The classes differ in size, so the p-values are too small if the smallest class is the "
        "noisiest."
    ]
    if description.spread_checked:
        sentences.append("On average over the features, it is not clearly so.")
    elif description.suits_welch:
        sentences.append("If it may be so, use test='welch'.")
    return " ".join(sentences)


def only_in_one_class(description: Description | None) -> list[str]:
    """Count and name the features that one class alone has."""
    if description is None or not description.only_in:
        return []
    total = sum(len(names) for _, names in description.only_in)
    sentences = [
        f"{total} features are present in every sample of one class and in no other. They cannot "
        "be tested and are not among the discoveries, but may well differ."
    ]
    for label, names in description.only_in:
        shown = [repr(name) for name in names[:_MOST_NAMED]]
        if len(names) > _MOST_NAMED:
            shown.append(f"{len(names) - _MOST_NAMED} more, which a selector's only_in_ lists")
        sentences.append(f"{len(names)} features are only in {label!r}: {listed(shown)}.")
    return sentences


def name_of_test(description: Description, source: str = "") -> str:
    """Name the test, with its alternative and any `source` in brackets."""
    alternative = description.alternative
    if alternative != "two-sided":
        alternative = f"one-sided, {alternative}"
    title = description.title + description.order.test_suffix
    if description.margins == "moderated":
        title = "the moderated " + title.partition(" ")[2]
    elif description.margins == "permutation":
        title = "the permutation form of " + title.replace("Student's", "the")
    elif description.margins == "bootstrap":
        title += " with bootstrap tails"
    brackets = "; ".join(filter(None, [alternative if description.sign else "", source]))
    return f"{title} ({brackets})" if brackets else title


def adjustments(description: Description) -> str:
    """List the covariates and the groups."""
    terms = [f"covariate {name!r} as a slope" for name in description.slopes]
    terms += [f"covariate {name!r} as {size} categories" for name, size in description.categories]
    if description.n_groups > 1:
        terms.append(f"{description.n_groups} groups, within which samples are compared")
    return listed(terms)


def null_rows(fit: Fit) -> str:
    """Name the null rows with their number."""
    source = ""
    if description := fit.description:
        source = " from normal draws with the given correlations"
        if description.n_samples:
            source = f" from {RESAMPLINGS[description.resampling].title}"
    number = "" if fit.n_rows is None else f"{fit.n_rows:,} "
    sample = f", for a random sample of {fit.n_sampled:,} features" if fit.n_sampled else ""
    return f"{number}rows of null p-values{source}{sample}"


def methods(
    fit: Fit, what: str | None = None, reason: str = "", *, count_units: bool = True
) -> str:
    """Give the sentence of a methods section on the test.

    `what` was tested, if not one family. The `reason` says why this test was chosen.
    """
    if (description := fit.description) is None:
        return ""
    if what is None:
        what = f"{fit.hypotheses.m:,} features"
        if contrast := description.contrast:
            what += f" for {contrast.name if contrast.pair else contrast.formula}"
    source = _SOURCES.get(description.margins) or _SOURCES.get(description.test, "")
    clauses = [f"We tested {what} with {name_of_test(description, source)}"]
    if description.min_effect:
        clauses.append(
            f"against a least effect of {description.min_effect:g} (McCarthy and Smyth 2009)"
        )
    if description.n_subjects:
        number = f"{description.n_subjects} " if count_units else ""
        clauses.append(f"taking the {number}subjects as the units")
    if terms := adjustments(description):
        clauses.append(f"adjusting for {terms}")
    if reason:
        clauses.append(f"since {reason}")
    return ", ".join(clauses) + "."


def model(description: Description | None) -> str:
    """Give the sentences of a methods section on a model that a reader cannot know by its name."""
    if description is None or not description.of_counts:
        return description.order.model() if description else ""
    return f"{_COMMON_DEPTH} {_WITH_SANDWICH}" if description.with_sandwich else _COMMON_DEPTH


def _units(description: Description) -> str:
    if description.n_subjects:
        return f"{description.n_subjects} subjects"
    return f"{description.n_samples} samples"
