import re

import numpy as np
import pandas as pd
import pytest

import copulatest as ct
from tests.fitting import fit, said

rng, y = np.random.default_rng(0), np.arange(36) % 3
X = rng.normal(size=(36, 100)) + 2 * np.outer(y, np.arange(100) < 10)


def n_sentences(text):
    return len(re.split(r"(?<=\.) (?=[A-Z])", text))


@pytest.mark.parametrize(
    ("margins", "name"),
    [
        ("parametric", "Student's t-test"),
        ("moderated", "the moderated t-test"),
        ("permutation", "permutation form of the t-test"),
    ],
)
def test_the_methods_can_be_pasted(margins, name):
    methods = fit(X, y, contrast=(2, 0), margins=margins)[0].report().methods
    assert n_sentences(methods) <= 4 and "estimated" not in methods
    for words in (
        name,
        "2 vs 0",
        "rate at 0.05",
        "500 rows",
        f"copulatest {ct.__version__}",
        "14-EJS950",
    ):
        assert words in methods


def test_several_contrasts_of_counts_are_described_once():
    counts = np.random.default_rng(0).poisson(100 * np.exp(0.2 * X * (-1) ** np.arange(100)))
    methods = ct.compare(counts, y, reference=0, counts=True, n_permutations=200).report().methods
    assert "1 vs 0 and 2 vs 0" in methods and methods.count("TMM") == 1


def test_what_was_found_and_what_needs_attention_come_first():
    selector = fit(X, y)[0]
    first = selector.report().partition("\n\n")[0]
    assert (
        f"rejects {selector.get_support().sum()} of the 100" in first
        and "on the same p-values" in first
    )
    assert first.endswith("gave no warning.") and "unequal spread" in first
    assert not re.search("τ|η|level", first)
    first, second = fit(np.c_[X, np.ones(36)], y)[0].report().split("\n\n")[:2]
    assert "Something needs your attention" in first and second.startswith("Warning: 1 of 101")


def test_steps_that_did_nothing_are_left_out():
    report = fit(X[:, 10:], y, n_permutations=50)[0].report().partition("For a methods")[0]
    assert not re.search("Storey|second stage|Nothing is gained| 0 %", report)


def study(kind):
    """Return data on which the copula, the second stage, Storey's rule or the correction acts."""
    rng, y = np.random.default_rng(1), np.arange(40) % 2
    noise, m = rng.normal(size=(40, 200)), np.arange(200)
    if kind == "skewed":
        y = 1 * (np.arange(40) < 4)
        return np.exp(1.5 * noise) + 200 * np.outer(y, m < 80), y
    if kind == "dependent":
        return noise + 2 * rng.normal(size=(40, 1)) + 4 * np.outer(y, m < 4), y
    return noise + np.outer(y, {"null": 0 * m, "weak": 0.8 * (m < 140)}[kind]), y


@pytest.mark.parametrize("rule", ["linear", "two-stage", "storey"])
@pytest.mark.parametrize("kind", ["null", "weak", "dependent", "skewed"])
def test_the_methods_credit_only_what_acted(kind, rule):
    selector = fit(*study(kind), rule=rule)[0]
    methods = selector.report().methods
    titles = {"linear": "Benjamini-Hochberg", "two-stage": "Krieger", "storey": "Storey"}
    acted = {"weak": rule, "skewed": rule.replace("storey", "two-stage")}.get(kind, "linear")
    assert [name for name, title in titles.items() if title in methods] == [acted]
    assert ("correcting" in methods) == selector.margins_corrected_ == (kind == "skewed")
    assert ("Clayton copula with η" in methods) == (kind == "dependent")
    if kind == "dependent":
        assert f"η = {selector.procedure_.copula_.eta:.3g}" in methods
        assert f"level of {selector.q_adjusted_:.4g} instead of 0.05" in methods


def test_a_level_from_the_null_rows_alone_credits_no_copula():
    methods = fit(*study("dependent"), bound="empirical")[0].report().methods
    assert "Trials on the null rows allowed" in methods and "copula with" not in methods


def test_each_of_several_lists_gets_the_credit_of_its_own_fit():
    kinds = ["weak", "dependent", "null"]
    X, y = (np.concatenate(each) for each in zip(*map(study, kinds), strict=True))
    found = said(ct.compare, X, y, by=np.repeat(kinds, 40), n_permutations=500)[0]
    methods = found.report().methods
    assert re.search(r"For weak: We controlled[^:]* \(Storey", methods)
    assert "For dependent: The sharper bound under the Clayton copula" in methods
    assert "saddlepoint" in methods and "corrected" not in methods
    beyond = np.sum(~found.discoveries(overall=True).rejected)
    assert (f"Of those, {beyond} are no discoveries" in found.report()) == (beyond > 0)


@pytest.fixture(scope="module")
def of_counts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.poisson(50 * rng.gamma(20, 0.05, (27, 200)))).add_prefix("gene ")
    table.iloc[::3, :20] *= 4
    table.iloc[13] = 0
    table = table.assign(
        diet=["fat", "lean", "mixed"] * 9,
        tissue=np.repeat(["gut", "liver", "skin"], [12, 13, 2]),
        cells=np.where(np.arange(27) == 2, 3, 50),
    ).rename(index="S{}".format)
    options = {"by": "tissue", "counts": True, "n_cells": "cells", "n_permutations": 200}
    return said(ct.compare, table, "diet", **options)[0]


def test_the_methods_name_y_by_the_filter_and_what_was_left_out(of_counts):
    for words in (
        "any difference among the classes of 'diet' (fat, lean and mixed)",
        "each of 2 levels of 'tissue'",
        "2 samples with fewer than 10 cells or too few counts",
        "S2 (mixed, gut) and S13 (lean, liver)",
        "We could not test skin.",
        "at least 10 counts",
    ):
        assert words in of_counts.report().methods
    assert "samples are independent, that no hidden batch" in of_counts.report()


def test_the_overview_and_the_notebook_say_what_the_effect_is(of_counts):
    assert list(of_counts.overview().effect) == ["Share of variance explained, η²"] * 2 + [""]
    _, between, table = re.split("</?p>", of_counts._repr_html_())
    assert "The effect is the share of variance" in between
    headers = re.findall("<th>(.*)</th>", table)
    assert headers[:3] == ["tissue", "contrast", "feature"] and "ci_low" not in headers


@pytest.mark.parametrize(
    ("options", "said_of_it", "not_said"),
    [
        ({"time": np.arange(36)}, "change of instruments", "order of the rows|are independent"),
        ({"subjects": np.arange(36) // 2}, "subjects are independent", "order of the rows"),
        ({"test": "welch"}, "order of the rows", "unequal spread"),
    ],
)
def test_the_checks_and_assumptions_are_those_of_the_design(options, said_of_it, not_said):
    report = ct.compare(X[:, 10:], np.arange(36) % 2, n_permutations=200, **options).report()
    assert "gave no warning" in report and said_of_it in report
    assert not re.search(not_said, report)
