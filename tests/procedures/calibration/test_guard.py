import numpy as np
import pytest

from copulatest import AdaptiveLSU, adjusted_level
from copulatest.procedures.calibration import levels
from copulatest.procedures.calibration.guard.scenarios import Scenarios
from copulatest.procedures.calibration.guard.sets import FalseNullSets, column_moments
from copulatest.procedures.calibration.guard.sums import Guard
from copulatest.procedures.rules import TwoStageRule
from tests.laws import LAWS, assert_finds_as_many, fdp, plain_step_up, standard_error, with_effects


def worst_excess(test, law, m, shares, shifts=(None,)):
    """Return the highest FDR on fresh rows, in standard errors above q."""
    fresh, excess = LAWS[law](10_000, m, np.random.default_rng(1)), []
    for m1 in {round(share * m) for share in shares}:
        for columns in (np.arange(m1), np.arange(m - m1, m)):
            for shift in shifts:
                rejected = test.predict(rows := with_effects(fresh, columns, shift))
                assert_finds_as_many(rejected[:500], rows[:500], columns)
                proportions = fdp(rejected, columns)
                excess.append((proportions.mean() - test.q) / standard_error(proportions))
    return max(excess)


def fitted(law, m, **options):
    return AdaptiveLSU(**options).fit(LAWS[law](5000, m, np.random.default_rng(0)))


@pytest.mark.parametrize("bound", ["sharper", "exact", "empirical"])
@pytest.mark.parametrize("law", LAWS)
def test_fdr_holds_on_fresh_rows(law, bound):
    assert worst_excess(fitted(law, 100, bound=bound), law, 100, [0, 0.02, 0.1, 0.3]) < 3.5


def test_without_the_guard_frank_fails():
    assert worst_excess(fitted("frank", 100, guard=False), "frank", 100, [0, 0.1]) > 3.5


@pytest.mark.parametrize("m", [100, pytest.param(5000, marks=pytest.mark.slow)])
def test_the_guard_keeps_the_rise_under_clayton(m):
    test = fitted("clayton", m)
    assert test.q_adjusted_ - 0.05 >= 0.9 * (test.q_model_ - 0.05) > 0.015


@pytest.mark.parametrize("m", [6, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("law", LAWS)
def test_two_stage_fdr_holds_on_fresh_rows(law, m):
    test = fitted(law, m, two_stage=True)
    assert worst_excess(test, law, m, [0, 0.05, 0.2, 0.4, 0.7], [None, 1.5, 3]) < 3.5


@pytest.mark.parametrize("law", ["half", "clayton", "independent"])
def test_sums_equal_brute_force(law):
    P = LAWS[law](300, 40, np.random.default_rng(2))
    sets = FalseNullSets.choose(column_moments(P).ranking(), (1, 40))
    guard = Guard(TwoStageRule(0.05, 0.05).stages, sets)
    estimates = guard.estimates(guard(Scenarios(P, sets, guard.levels[-1])), tail_ratio=1)
    for s in range(len(sets.sizes)):
        columns = np.flatnonzero(sets.membership >> s & 1)
        rows = with_effects(P, columns)
        left = 40 - plain_step_up(rows, 0.05 / 1.05).sum(axis=1, keepdims=True)
        second = 0.05 / 1.05 * 40 / np.maximum(left, 1e-9)
        for index in (0, 100, 384):
            for rule, level in enumerate([0, second]):
                level = np.maximum(level, guard.levels[index])
                values = np.r_[fdp(plain_step_up(rows, level), columns), 1]
                expected = values.mean() + standard_error(values)
                assert estimates.upper[rule, s, index] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("law", ["half", "clayton", "independent"])
def test_wide_rows_have_the_false_rejections_of_a_plain_test_at_any_level(law):
    rng = np.random.default_rng(3)
    P = LAWS[law](8, 4000, rng)
    P[0] = np.ceil(30 * P[0]) / 30
    sets = FalseNullSets.choose(column_moments(P).ranking(), (1, 4000), for_boost=True)
    levels = rng.choice([0, 0.05, 0.31, 0.83, 0.99], (8, len(sets.sizes)))
    found = Scenarios(P, sets, 1.0).false_rejections(levels)
    for s, size in enumerate(sets.sizes):
        rows = with_effects(P, np.flatnonzero(sets.membership >> s & 1))
        assert np.array_equal(found[:, s], plain_step_up(rows, levels[:, [s]]).sum(axis=1) - size)


@pytest.mark.parametrize("cutoff", [0.3, 1.0])
def test_rows_are_sorted_however_their_values_pile_up(cutoff):
    rng = np.random.default_rng(0)
    rows = rng.random((5, 500)) ** np.array([[1], [0.1], [5], [300], [1]])
    rows[4] = rng.choice([0, 1e-9, 0.3, 1], 500)
    found = Scenarios(rows, FalseNullSets.choose(np.arange(500), (1, 500)), cutoff).rows
    for row, start, end in zip(rows, found.ends, found.ends[1:], strict=False):
        np.testing.assert_allclose(found.p[start:end], np.sort(row[row <= cutoff]), 1e-12, 1e-300)


def test_the_copulas_level_waits_until_it_is_asked_for(monkeypatch):
    searches = []
    monkeypatch.setattr(
        levels, "adjusted_level", lambda *a, **k: searches.append(1) or adjusted_level(*a, **k)
    )
    test = fitted("frank", 100)
    assert not searches
    assert test.q_adjusted_ == test.q_guard_ < test.q_model_ and searches


def test_conservative_null_margins_are_not_spent():
    null = np.random.default_rng(0).random((5000, 100)) ** 0.93
    assert AdaptiveLSU(bound="empirical").fit(null).q_adjusted_ == 0.05
