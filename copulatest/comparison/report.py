"""The report on several contrasts of one table."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from copulatest.comparison.lists import FeatureList
from copulatest.reporting import level, tested
from copulatest.reporting.report import METHODS, Report, account, joined, software

_WELCH = (
    "Welch's test was chosen because the classes differ in spread, which would make the pooled "
    "t-test's p-values too small."
)


def headline(found: FeatureList) -> str:
    """Say in one line what a contrast found."""
    return (
        f"{found.contrast}: {found.selector.get_support().sum():,} of {found.fit.hypotheses.m:,} "
        f"tested features are discoveries at a false discovery rate of {found.fit.q:g}."
    )


def describe_comparison(lists: Sequence[FeatureList], warnings: Sequence[str]) -> Report:
    """Describe each list in turn. The `warnings` concern the whole table."""
    several = len(lists) > 1
    paragraphs = [joined(map(headline, lists))] if several else []
    for each in lists:
        fit = replace(each.fit, warnings=(*warnings, *each.fit.warnings))
        first, *others = account(fit, each.selector.pvalues_)
        name, welch = f"{each.contrast}:" if several else "", _WELCH if each.switched else ""
        paragraphs += [joined([name, each.preparation, each.way, welch, first]), *others]
        warnings = ()  # they come once
    return Report("\n\n".join([*paragraphs, _methods(lists)]))


def _methods(lists: Sequence[FeatureList]) -> str:
    """Say each sentence once, with the contrasts that it concerns if those are not all."""
    by_test, by_procedure = defaultdict(list), defaultdict(list)
    for each in lists:
        by_test[tested.methods(each.fit, ""), each.switched].append(each)
        by_procedure[level.methods(each.fit)].append(each)

    def names(alike: Sequence[FeatureList]) -> str:
        return tested.listed([each.contrast for each in alike])

    sentences = [METHODS, lists[0].preparation]
    for (_, switched), alike in by_test.items():
        what = f"each feature for {names(alike)}" if len(lists) > 1 else None
        reason = "the classes differed in spread" if switched else ""
        sentences.append(tested.methods(alike[0].fit, what, reason))
    for alike in by_procedure.values():
        scope = "each contrast" if len(by_procedure) == 1 else names(alike)
        sentences.append(level.methods(alike[0].fit, scope if len(lists) > 1 else ""))
    return joined([*sentences, software(lists[0].fit)])
