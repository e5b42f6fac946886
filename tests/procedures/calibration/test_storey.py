import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import copulatest as ct
from copulatest.procedures.calibration.guard.boost import BoostGuard
from copulatest.procedures.calibration.guard.sets import FalseNullSets
from copulatest.procedures.rules import StoreyRule
from tests.laws import LAWS, fdp, plain_step_up, standard_error, with_effects
from tests.procedures.calibration.test_guard import fitted, worst_excess

COPULA = ct.ClaytonCopula(0.3)
SHARES, SHIFTS = [0, 0.05, 0.2, 0.5, 0.7, 0.85], [None, 2, 3]


def level_by_definition(P, t, c):
    m, first = P.shape[1], 0.05 / 1.05
    r = plain_step_up(P, first).sum(axis=1)
    share = np.maximum((np.sum(P > 0.25, axis=1) + 1) / (0.75 * m), (1 - r / m) ** 3)
    two_stage = np.maximum(t, np.minimum(first * m / np.maximum(m - r, 1e-9), 1))
    return np.maximum(two_stage, np.minimum(c * 0.05 / share, 0.25))[:, None], share


@pytest.fixture(scope="module")
def pairs():
    null = COPULA.sample(1500, 12, 0)
    settings = [{"bound": bound} for bound in ("sharper", "exact", "empirical")]
    return [
        [ct.AdaptiveLSU(rule=rule, **options).fit(null) for rule in ("two-stage", "storey")]
        for options in [*settings, {"copula": COPULA}]
    ]


@given(st.lists(st.floats(0, 0.02) | st.floats(0, 0.3) | st.floats(0, 1), min_size=12, max_size=12))
def test_contains_two_stages_and_agrees_with_transform(pairs, p):
    for two_stage, storey in pairs:
        rejected, rule = storey.predict(p), storey.calibration_.rule
        assert rule.c > 0 and np.all(rejected >= two_stage.predict(p))
        assert np.array_equal(storey.transform(p) <= 0.05, rejected)
        assert storey.level(p) == pytest.approx(
            level_by_definition(np.array([p]), rule.t, rule.c)[0].item()
        )


@pytest.mark.parametrize("law", ["half", "clayton", "independent"])
def test_sums_equal_brute_force(law):
    P = LAWS[law](300, 40, np.random.default_rng(2))
    sets = FalseNullSets.choose(np.arange(40), (1, 40), for_boost=True)
    mean, error = BoostGuard(StoreyRule(0.05, 0.06), sets)(P).moments(extra_row=False)
    assert sets.sizes[-1] == 34
    for s in range(len(sets.sizes)):
        columns = np.flatnonzero(sets.membership >> s & 1)
        rows = with_effects(P, columns)
        for index in (0, 35, 50):
            own = fdp(plain_step_up(rows, level_by_definition(rows, 0.06, index / 50)[0]), columns)
            for kind, values in enumerate([own, own - fdp(plain_step_up(rows, 0.05), columns)]):
                assert mean[kind, s, index] == pytest.approx(values.mean(), abs=1e-7)
                assert error[kind, s, index] == pytest.approx(standard_error(values), abs=1e-6)


@pytest.mark.parametrize(
    "law",
    [each if each == "two-sided" else pytest.param(each, marks=pytest.mark.slow) for each in LAWS],
)
def test_fdr_holds_on_fresh_rows(law):
    assert worst_excess(fitted(law, 100, rule="storey"), law, 100, SHARES, SHIFTS) < 3.5


def test_storeys_estimator_alone_fails_the_same_test():
    class Uncalibrated:
        q = 0.05

        def predict(self, P):
            share = (np.sum(P > 0.25, axis=1, keepdims=True) + 1) / (0.75 * P.shape[1])
            return plain_step_up(P, np.minimum(self.q / share, 0.25))

    assert worst_excess(Uncalibrated(), "two-sided", 100, SHARES, SHIFTS) > 3.5


def test_weak_effects_are_found_more_often_than_by_two_stages():
    rows = with_effects(np.random.default_rng(1).random((1000, 200)), np.arange(120), 2)
    storey, two_stage = (fitted("independent", 200, rule=rule) for rule in ("storey", "two-stage"))
    gain = (storey.predict(rows).sum(axis=1) - two_stage.predict(rows).sum(axis=1)) / 120
    assert gain.mean() > 3 * standard_error(gain) and storey.calibration_.rule.c > 0.85


@pytest.mark.parametrize("rule", ["two-stage", "storey"])
def test_the_report_and_the_displays_agree_on_the_level(rule):
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    X = rng.normal(size=(30, 200)) + np.outer(y, np.arange(200) < 120)
    selector = ct.SelectCopulaFdr(rule=rule, n_permutations=1100, random_state=0).fit(X, y)
    result = ct.permutation_pvalues(X, y, n_permutations=1100, random_state=0)
    test = ct.AdaptiveLSU(rule=rule).fit(result)
    level, share = test.level(result), level_by_definition(result.observed[None], 0, 0)[1].item()
    assert level > 0.06 and f"the level is {level:.4g}" in selector.report()
    assert (f"true nulls is {share:.2f}" in selector.report()) == (rule == "storey")
    for kind in (ct.LevelDisplay, ct.StepUpDisplay):
        assert (
            kind.from_estimator(selector).level == kind.from_estimator(test, result).level == level
        )


@pytest.mark.filterwarnings("ignore:.*too liberal")
def test_nothing_is_spent_after_a_correction_or_on_few_rows():
    null = np.random.default_rng(0).random((2000, 20))
    for rows in (null**1.5, null[:50]):
        assert ct.AdaptiveLSU(rule="storey").fit(rows).calibration_.rule.c == 0
    with pytest.raises(ValueError, match="two_stage=True.*rule='storey'"):
        ct.AdaptiveLSU(rule="storey", two_stage=True).fit(null)
