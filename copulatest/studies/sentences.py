"""Sentences on what was tested, and on whether its p-values can be trusted."""

from copulatest._utils.words import listed
from copulatest.nulls.origin import Account
from copulatest.studies.facts import Facts
from copulatest.studies.margins import MARGINS, PooledMargins
from copulatest.studies.resampling import RESAMPLINGS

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
_SKEWED = (
    "Since the noise was skewed, a bootstrap of its shocks replaced Student's law wherever it gave "
    "the heavier tail."
)
_SOURCES = {
    "moderated": "Smyth 2004",
    "permutation": "p-values by a saddlepoint approximation",
    "bootstrap": "Liu and Shao 2014",
    "pooled": "p-values from the permuted scores of all features",
    "sandwich": "HC2; MacKinnon and White 1985",
}
_IF_UNCHECKED = ". That was not checked, so with few samples it rests on normal noise."
_MOST_NAMED = 100
_UNBALANCED = 1.25  # the ratio of class sizes from which on unequal variances are worth a sentence


def account(facts: Facts) -> Account:
    """Return all that a report says of a study's p-values."""
    if not facts.n_samples:
        return Account(
            design=[f"Each hypothesis was tested with {name_of_test(facts)}.", facts.sign],
            source_of_rows="normal draws with the given correlations",
            more_rows="raise n_resamples to",
            rests_on="the statistics being jointly normal, with the given correlations",
            can_be_checked=False,
            tested=tested(facts),
        )
    margins, contrast = MARGINS[facts.margins], facts.contrast
    rests_on_normality = facts.margins != "permutation" and not facts.is_function
    question = f"for {contrast.name if contrast.pair else contrast.formula} " if contrast else ""
    return Account(
        design=_design(facts),
        checks=facts.checks,
        untested=only_in_one_class(facts),
        source_of_pvalues=f"P-values come from {margins.title}. {_safeguards(facts)}".strip(),
        source_of_rows="permutations of y"
        if facts.permutes_raw_data
        else RESAMPLINGS[facts.resampling].title,
        more_rows="" if facts.has_all_assignments else "raise n_permutations or n_resamples to",
        rests_on=facts.order.rests_on(margins),
        can_be_checked=facts.order.can_shuffle and margins is not PooledMargins,
        if_unchecked=_IF_UNCHECKED if rests_on_normality else Account.if_unchecked,
        caveats=[unchecked(facts), _equal_spread(facts)],
        remedy=_remedy(facts),
        routine_correction="With moderated variances that is routine.",
        model=model(facts),
        tested=question + tested(facts),
        left_out=f"{facts.masking} {facts.left_out}".strip(),
        by_assumption={assumption(name): p for name, p in (facts.by_memory or {}).items()},
        assumed=assumption(facts.memory),
    )


def _design(facts: Facts) -> list[str]:
    """Say which test ran on which design."""
    classes = listed([f"{label!r} (n = {size})" for label, size in facts.class_sizes])
    samples = f"{_units(facts)}: {classes}" if classes else _units(facts)
    return [
        f"Each feature was tested with {name_of_test(facts)} on {samples}.",
        facts.masking,
        facts.units,
        facts.depths,
        memory(facts),
        *meaning(facts),
    ]


def memory(facts: Facts) -> str:
    """Say how much memory the noise of a time series had."""
    if not facts.independent_steps:
        return ""
    return (
        f"The rows are a time series. For the typical feature, its {facts.n_samples:,} steps "
        f"are worth about {max(facts.independent_steps, 1):,.0f} independent ones."
    )


def assumption(memory: str) -> str:
    """Name an assumption about memory as a user would make it."""
    return f"{memory=}"


def meaning(facts: Facts) -> list[str]:
    """Say what a discovery means: its sign, its least size, and what it is adjusted for."""
    terms, size = adjustments(facts), facts.min_effect
    least = (
        f"A discovery is an effect beyond {size:g} in size. A smaller one counts as false, in the "
        "q-values and the bounds for sets too."
    )
    return [
        facts.sign,
        least if size else "",
        f"The test adjusts for {terms}." if terms else "",
    ]


def _remedy(facts: Facts) -> str:
    """Name what would be better than correcting p-values that are too small."""
    if facts.is_function:
        cause = "the groups" if facts.n_groups > 1 else "strong effects"
        return f"{Account.remedy}, unless the cause is {cause}, which permuting y leaves in X"
    if facts.suits_permutation and facts.margins != "permutation":
        return "margins='permutation'"
    return "a transformation that makes the data less skewed, or more samples"


def unchecked(facts: Facts) -> str:
    """Name the assumptions on the study that its data cannot confirm."""
    units = "subjects" if facts.n_subjects else "samples"
    needs = facts.order.unchecked(units)
    if facts.depths:
        needs.append("most features do not change")
    clauses = listed([f"that {each}" for each in needs])
    return f"The result also assumes {clauses}. No check can confirm that."


def _equal_spread(facts: Facts) -> str:
    """Name the fault of a pooled test on unequal classes that no null rows can show."""
    if not facts.pools_spread:
        return ""
    sizes = [size for _, size in facts.class_sizes]
    if not sizes or max(sizes) < _UNBALANCED * min(sizes):
        return ""
    sentences = [
        "The classes differ in size, so the p-values are too small if the smallest class is the "
        "noisiest."
    ]
    if facts.spread_checked:
        sentences.append("On average over the features, it is not clearly so.")
    elif facts.suits_welch:
        sentences.append("If it may be so, use test='welch'.")
    return " ".join(sentences)


def only_in_one_class(facts: Facts) -> list[str]:
    """Count and name the features that one class alone has."""
    if not facts.only_in:
        return []
    total = sum(len(names) for _, names in facts.only_in)
    sentences = [
        f"{total} features are present in every sample of one class and in no other. They cannot "
        "be tested and are not among the discoveries, but may well differ."
    ]
    for label, names in facts.only_in:
        shown = [repr(name) for name in names[:_MOST_NAMED]]
        if len(names) > _MOST_NAMED:
            shown.append(f"{len(names) - _MOST_NAMED} more, which a selector's only_in_ lists")
        sentences.append(f"{len(names)} features are only in {label!r}: {listed(shown)}.")
    return sentences


def name_of_test(facts: Facts, source: str = "") -> str:
    """Name the test, with its alternative and any `source` in brackets."""
    alternative = facts.alternative
    if alternative != "two-sided":
        alternative = f"one-sided, {alternative}"
    title = facts.title + facts.order.test_suffix
    if facts.margins == "moderated":
        title = "the moderated " + title.partition(" ")[2]
    elif facts.margins == "permutation":
        title = "the permutation form of " + title.replace("Student's", "the")
    elif facts.margins == "bootstrap":
        title += " with bootstrap tails"
    brackets = "; ".join(filter(None, [alternative if facts.sign else "", source]))
    return f"{title} ({brackets})" if brackets else title


def adjustments(facts: Facts) -> str:
    """List the covariates and the groups."""
    terms = [f"covariate {name!r} as a slope" for name in facts.slopes]
    terms += [f"covariate {name!r} as {size} categories" for name, size in facts.categories]
    if facts.n_groups > 1:
        how = "y is permuted" if facts.is_function else "samples are compared"
        terms.append(f"{facts.n_groups} groups, within which {how}")
    return listed(terms)


def tested(facts: Facts, *, count_units: bool = True) -> str:
    """Continue the sentence "We tested the features"."""
    source = _SOURCES.get(facts.margins) or _SOURCES.get(facts.test, "")
    clauses = [f"with {name_of_test(facts, source)}"]
    if facts.min_effect:
        clauses.append(f"against a least effect of {facts.min_effect:g} (McCarthy and Smyth 2009)")
    if facts.n_subjects:
        number = f"{facts.n_subjects} " if count_units else ""
        clauses.append(f"taking the {number}subjects as the units")
    if terms := adjustments(facts):
        clauses.append(f"adjusting for {terms}")
    return ", ".join(clauses)


def model(facts: Facts) -> str:
    """Give the sentences of a methods section on a model that a reader cannot know by its name."""
    if not facts.of_counts:
        return f"{facts.order.model()} {_safeguards(facts)}".strip()
    return f"{_COMMON_DEPTH} {_WITH_SANDWICH}" if facts.with_sandwich else _COMMON_DEPTH


def _safeguards(facts: Facts) -> str:
    """Say what else sets the p-values of a time series, where it gives the larger one."""
    noun = "feature" if facts.n_sandwich == 1 else "features"
    sandwich = (
        f"To allow for unequal spread over time, {facts.n_sandwich:,} {noun} got the p-value of a "
        "sandwich standard error, moderated over the features, where that was the larger."
    )
    return " ".join([_SKEWED] * facts.is_skewed + [sandwich] * bool(facts.n_sandwich))


def _units(facts: Facts) -> str:
    if facts.n_subjects:
        return f"{facts.n_subjects} subjects"
    return f"{facts.n_samples} samples"
