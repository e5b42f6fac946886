import re

import numpy as np
import pytest

import copulatest as ct
from tests.checks.fitting import fit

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
    assert n_sentences(methods) == 3 and "estimated" not in methods
    for words in (
        name,
        "2 vs 0",
        "rate at 0.05",
        "500 rows",
        f"copulatest {ct.__version__}",
        "14-EJS950",
    ):
        assert words in methods


def test_several_contrasts_of_counts_take_four_sentences():
    counts = np.random.default_rng(0).poisson(100 * np.exp(0.2 * X * (-1) ** np.arange(100)))
    methods = ct.compare(counts, y, reference=0, counts=True, n_permutations=200).report().methods
    assert n_sentences(methods) == 4 and "1 vs 0 and 2 vs 0" in methods and "TMM" in methods


def test_what_was_found_and_what_needs_attention_come_first():
    selector = fit(X, y)[0]
    first = selector.report().partition("\n\n")[0]
    assert (
        f"rejects {selector.get_support().sum()} of the 100" in first
        and "on the same p-values" in first
    )
    assert first.endswith("Nothing needs your attention.") and not re.search("τ|η|level", first)
    first, second = fit(np.c_[X, np.ones(36)], y)[0].report().split("\n\n")[:2]
    assert "Something needs your attention" in first and second.startswith("Warning: 1 of 101")


def test_steps_that_did_nothing_are_left_out():
    report = fit(X[:, 10:], y, n_permutations=50)[0].report().partition("For a methods")[0]
    assert not re.search("Storey|second stage|Nothing is gained| 0 %", report)
