"""The report of a comparison. What several lists share is said once."""

import html
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest._utils.words import listed, plain
from copulatest.comparison.lists import FeatureList, merge_doubts
from copulatest.nulls.traits import FEWEST_CHECK_ROWS
from copulatest.procedures.reporting import level, pvalues
from copulatest.procedures.reporting.report import (
    METHODS,
    Report,
    attention,
    joined,
    paragraphs_of,
    software,
)
from copulatest.studies import sentences

_MOST_IN_DETAIL = 3  # lists, or versions of one warning
_MANY_MORE = 10  # discoveries, or a twentieth of the features if that is fewer


def headline(found: FeatureList) -> str:
    """Say in one line what a list found."""
    return (
        f"{found.name}: {found.selector.get_support().sum():,} of {found.fit.hypotheses.m:,} "
        f"tested features are discoveries at a false discovery rate of {found.fit.q:g}."
    )


def more_if_short(found: FeatureList) -> str:
    """Say so if the strongest assumption about memory would find far more."""
    if not (counts := pvalues.counts_by_assumption(found.fit, found.selector.pvalues_)):
        return ""
    own, short = counts[found.fit.account.assumed], counts[sentences.assumption("short")]
    if short - own < max(own / 2, min(_MANY_MORE, found.fit.hypotheses.m / 20)):
        return ""
    return (
        f"{found.name}: memory='short' would find about {short:,}. Use it only if you know "
        "that the noise's memory fades quickly, as that of returns does."
    )


def describe_one(found: FeatureList, warnings: Sequence[str], design: tuple[str, str]) -> Report:
    """Describe the only list in full. The `warnings` concern the whole table."""
    fit = replace(found.fit, warnings=(*warnings, *found.fit.warnings))
    first, *others = paragraphs_of(fit, found.selector.pvalues_)
    way = found.way and (f"{found.way} ({found.figure})." if found.figure else f"{found.way}.")
    opening = joined([found.preparation, way, _switch(found), first])
    test = pvalues.methods(fit, _reason(found))
    methods = [
        METHODS,
        *design,
        found.preparation,
        fit.account.model,
        test,
        found.fit.account.left_out,
        level.methods(fit, found.selector.pvalues_),
        software(fit),
    ]
    return Report("\n\n".join([opening, *others, joined(methods)]))


def describe_several(
    lists: Sequence[FeatureList], overall: Array, warnings: Sequence[str], design: tuple[str, str]
) -> Report:
    """Give a line for each list, and then each sentence once, with the lists that it concerns.

    `overall` says of each discovery over all lists together whether it is one of its own list too.
    """
    doubts, (_, left_out) = [*warnings, *_doubts(lists)], design
    beyond = ""
    if not overall.all():
        beyond = (
            f" Of those, {np.sum(~overall):,} are no discoveries within their own list, so their "
            "column rejected is False; the effects in the other lists make room for them."
        )
    findings = [
        f"At a false discovery rate (FDR) of {lists[0].fit.q:g} within each list, the discoveries "
        "are:",
        *(_line(each, lists) for each in lists),
        f"With that FDR over all lists together there are {len(overall):,}, which "
        f"discoveries(overall=True) gives.{beyond} "
        + attention(doubts, [each.fit for each in lists]),
    ]
    few = len(lists) <= _MOST_IN_DETAIL
    what = [
        *_once(lists, lambda each: each.way and f"{each.way}."),
        *_once(lists, lambda each: each.description.depths if few else ""),
        *_once(lists, lambda each: sentences.memory(each.description)),
        *_once(lists, lambda each: pvalues.under_each_assumption(each.fit, each.selector.pvalues_)),
        *_once(lists, lambda x: level.beyond_q(x.fit, x.selector.pvalues_, with_number=False)),
        *_once(lists, _switch),
        *_once(
            lists,
            lambda each: (
                f"Each feature was tested with {sentences.name_of_test(each.description)}."
            ),
        ),
        *_once(lists, _sign),
        *_once(lists, lambda each: joined(sentences.meaning(each.description)[1:])),
        *_once(lists, _effect),
        left_out,
    ]
    only_in = _once(
        lists,
        lambda each: joined(sentences.only_in_one_class(each.description)[: None if few else 1]),
    )
    basis = [
        *_once(lists, lambda each: f"The FDR rests on {each.fit.account.rests_on}."),
        *_once(lists, _check),
        *_once(lists, lambda each: sentences.unchecked(each.description)),
        "The level rests on the null rows moving together as the real p-values do. For the details "
        "of one list, read the report of its selector; overview() and samples have more.",
    ]
    paragraphs = [
        "\n".join(findings),
        joined(what),
        *(f"Warning: {each}" for each in doubts),
        joined(only_in),
        joined(basis),
        _methods(lists, design),
    ]
    return Report("\n\n".join(filter(None, paragraphs)))


def as_html(
    lists: Sequence[FeatureList], overview: pd.DataFrame, top: pd.DataFrame, notes: list[str]
) -> str:
    """Show the `overview` and the `top` discoveries in a notebook, without their empty columns."""

    def shown(table: pd.DataFrame, missing: str) -> str:
        filled = table.loc[:, (table.notna() & (table != "")).any()]
        style = {"index": False, "float_format": "{:.3g}".format, "border": 0}
        return str(filled.to_html(na_rep=missing, **style)) if len(table) else ""

    headlines = map(headline, lists if len(lists) <= _MOST_IN_DETAIL else [])
    lines = "<br>".join(map(html.escape, [*headlines, *notes, *_once(lists, _effect)]))
    tables = f"{shown(overview.fillna(''), '')}<p>{lines}</p>{shown(top, 'NaN')}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{tables}</div>'


def _effect(found: FeatureList) -> str:
    label = found.description.effect_label
    return f"The effect is the {label[0].lower()}{label[1:]}." if label else ""


def _line(found: FeatureList, lists: Sequence[FeatureList]) -> str:
    row, noun = found.overview(), "subjects" if found.description.n_subjects else "samples"
    ways = (
        f" ({row['up']:,} up, {row['down']:,} down)"
        if row["discoveries"] and row["up"] is not None
        else ""
    )
    name, units = _names([found], lists, whole=False), f"{row['units']} {noun}"
    if row["n_a"] is not None and row["n_a"] + row["n_b"] == row["units"]:
        units = f"{row['n_a']} against {row['n_b']} {noun}"
    return f"{name}: {row['discoveries']:,} of {row['tested']:,} features{ways}, in {units}."


def _sign(found: FeatureList) -> str:
    """With several pairs, one sentence serves all."""
    if found.overview()["n_a"] is None or not found.description.sign:
        return found.description.sign
    named = found.level is not None or " vs " not in found.contrast
    return (
        found.description.sign
        if named
        else "Up means higher values in the class that is named first."
    )


def _check(found: FeatureList) -> str:
    if found.fit.correction:
        return (
            "The null rows showed the p-values to be too small, so they were corrected. The "
            "correction is an estimate, and the true FDR can stay somewhat above q."
        )
    if not found.fit.account.can_be_checked:
        return ""
    if found.fit.traits.are_degenerate:
        return "The null rows are degenerate, so that was not checked."
    if found.fit.n_checked >= FEWEST_CHECK_ROWS:
        return "In the null rows the p-values were not clearly too small."
    return "The samples are too few to check that by shuffling them."


def _doubts(lists: Sequence[FeatureList]) -> list[str]:
    doubts, by_name = [], {each.name: each for each in lists}
    for messages in merge_doubts(lists).values():
        versions = defaultdict(list)
        for name, message in messages.items():
            versions[message].append(by_name[name])
        if len(versions) > _MOST_IN_DETAIL:
            first = f"{next(iter(versions))} The details are those of the first list."
            versions = defaultdict(list, {first: [by_name[name] for name in messages]})
        doubts += [
            f"{message} This concerns {_names(alike, lists)}."
            for message, alike in versions.items()
        ]
    return doubts


def _once(lists: Sequence[FeatureList], sentence_of: Callable[[FeatureList], str]) -> list[str]:
    """Return each version of a sentence once, after the names of its lists unless those are all."""
    versions = _versions(lists, sentence_of)
    if len(versions) == 1:
        return list(versions)
    return [f"For {scope}: {sentence}" for sentence, scope in versions.items() if sentence]


def _versions(
    lists: Sequence[FeatureList], text_of: Callable[[FeatureList], str]
) -> dict[str, str]:
    """Return each version of a text with its lists in words. The commonest comes last."""
    alike = defaultdict(list)
    for each in lists:
        alike[text_of(each)].append(each)
    *rarer, commonest = sorted(alike, key=lambda text: len(alike[text]))
    scopes = {text: _names(alike[text], lists) for text in (*rarer, commonest)}
    if rarer and all(rarer) and len(alike[commonest]) > _MOST_IN_DETAIL:
        scopes[commonest] = "the other lists"
    return scopes


def _names(some: Sequence[FeatureList], lists: Sequence[FeatureList], *, whole: bool = True) -> str:
    if whole and len(some) == len(lists):
        return "all lists"
    if lists[0].level is not None and len({each.contrast for each in lists}) == 1:
        return listed([plain(each.level) for each in some])
    names = [each.name for each in some]
    return listed(names) if lists[0].level is None else "; ".join(names)


def _reason(found: FeatureList) -> str:
    if not found.switched or found.description.of_counts:
        return ""
    noun = "classes" if found.description.class_sizes else "samples"
    return f", since the {noun} differed in spread"


def _switch(found: FeatureList) -> str:
    if not found.switched:
        return ""
    noun = "classes" if found.description.class_sizes else "samples"
    done = "Sandwich standard errors were used"
    if found.description.test == "welch":
        done = "Welch's test was chosen"
    return (
        f"{done} because the {noun} differ in spread, which would make the pooled t-test's "
        "p-values too small."
    )


def _methods(lists: Sequence[FeatureList], design: tuple[str, str]) -> str:
    def steps(each: FeatureList) -> str:
        how = sentences.tested(each.description, count_units=False)
        test = f"We tested each feature {how}{_reason(each)}."
        return joined([each.preparation, sentences.model(each.description), test])

    def rule(each: FeatureList) -> str:
        return (
            f"We controlled each list's false discovery rate at {each.fit.q:g} with "
            f"{level.name_of_rule(each.fit, each.selector.pvalues_)}."
        )

    def correction(each: FeatureList) -> str:
        sentence = "P-values that resampling showed to be too small were corrected."
        return sentence if each.fit.correction else ""

    def weights(each: FeatureList) -> str:
        return f"The test used {level.weights_of(each.fit)}." if each.fit.weighted else ""

    rows = sorted({each.fit.n_rows or 0 for each in lists})
    ways = dict.fromkeys(each.fit.account.source_of_rows for each in lists)
    risen = [each for each in lists if level.has_risen(each.fit)]
    return joined(
        [
            METHODS,
            *design,
            *_once(lists, steps),
            *_once(lists, lambda each: each.fit.account.left_out),
            *_once(lists, rule),
            f"Every list was calibrated on {'up to ' * (len(rows) > 1)}{rows[-1]:,} rows of null "
            f"p-values from {' or '.join(ways)}.",
            *_once(lists, correction),
            *_once(lists, weights),
            f"For {_names(risen, lists)}: {level.gain([x.fit for x in risen])}." if risen else "",
            software(lists[0].fit),
        ]
    )
