import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

import copulatest as ct
from copulatest.procedures.calibration.guard.boost import FACTORS, BoostEstimates
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.calibration.qvalues import RateEstimates
from tests.laws import LAWS, assert_finds_as_many, fdp, standard_error, with_effects
from tests.procedures.calibration.test_guard import fitted
from tests.simulations import datasets

THRESHOLDS = 0.005, 0.01, 0.03, 0.1, 0.15, 0.2


def worst_excess(values_of, law, m=100, shares=(0, 0.1, 0.5, 0.85), size=4000):
    """Return the highest FDR above its threshold, in standard errors of fresh and fitted rows."""
    fresh, excess = LAWS[law](size, m, np.random.default_rng(1)), []
    for share in shares:
        columns = np.arange(m - round(share * m), m)
        for shift in (None, 2.5) if share else (None,):
            values = values_of(rows := with_effects(fresh, columns, shift))
            for x in THRESHOLDS:
                assert_finds_as_many(values[:500] <= x, rows[:500], columns, x)
                rates = fdp(values <= x, columns)
                error = standard_error(rates) * np.sqrt(1 + size / 5000)
                excess.append((rates.mean() - x) / max(error, 1e-9))
    return max(excess)


@pytest.mark.parametrize(
    "rule", ["linear", "storey", pytest.param("two-stage", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    "law",
    [each if each == "two-sided" else pytest.param(each, marks=pytest.mark.slow) for each in LAWS],
)
def test_the_fdr_holds_at_every_threshold(law, rule):
    assert worst_excess(fitted(law, 100, rule=rule).qvalues, law) < 3.5


@pytest.mark.slow
def test_adjusted_p_values_fail_the_same_test():
    # With many real effects Storey's rule may go far at 0.05, but not as far at other rates.
    test = fitted("two-sided", 100, rule="storey")
    assert worst_excess(test.transform, "two-sided", size=20_000) > 3.5


@pytest.mark.filterwarnings("ignore:.*too liberal")
def test_liberal_p_values_are_corrected_at_every_rate():
    rng = np.random.default_rng(0)
    qvalues = (
        ct.AdaptiveLSU().fit(rng.random((5000, 20)) ** 1.5).qvalues(rng.random((20_000, 20)) ** 1.5)
    )
    for x in (0.002, *THRESHOLDS):
        assert abs(np.mean(qvalues.min(axis=1) <= x) - x) < 3.5 * np.sqrt(x / 20_000 + x / 5000)


@pytest.fixture(scope="module")
def tests():
    null, known = ct.ClaytonCopula(1).sample(1500, 12, 0), ct.GumbelCopula(2)
    settings = [{"q": q, "rule": "storey"} for q in (0.0005, 0.03, 0.1, 0.4)]
    settings += [
        {"copula": known},
        {"guard": False},
        {"m0": 8},
        {"copula": known, "rule": "two-stage"},
    ]
    return [ct.AdaptiveLSU(**options).fit(null) for options in settings]


@given(st.lists(st.floats(0, 1e-4) | st.floats(0, 0.1) | st.floats(0, 1), min_size=12, max_size=12))
def test_q_values_agree_with_the_fit_and_keep_the_order(tests, p):
    for test in tests:
        qvalues = test.qvalues(p)
        assert_array_equal(qvalues <= test.q, test.predict(p))
        assert (
            np.all(np.diff(qvalues[np.argsort(p)]) >= 0)
            and 0 <= qvalues.min() <= qvalues.max() <= 1
        )


def test_under_independence_they_are_those_of_benjamini_and_hochberg():
    p = pd.Series(np.r_[0, np.geomspace(1e-12, 1, 30), np.nan]).add_prefix("x")
    test = ct.AdaptiveLSU(copula=ct.IndependenceCopula()).fit(p)
    assert_allclose(test.qvalues(p[::-1])[p.index], np.r_[false_discovery_control(p[:-1]), np.nan])


def test_a_known_copula_has_its_own_level_at_each_rate():
    p, copula = np.random.default_rng(0).random((500, 20)) ** 4, ct.ClaytonCopula(1.7)
    test = pickle.loads(pickle.dumps(ct.AdaptiveLSU(copula=copula).fit(p)))
    for q in (0.01, 0.1, 0.2):
        assert_array_equal(test.qvalues(p) <= q, ct.AdaptiveLSU(q, copula=copula).fit_predict(p))


@pytest.mark.parametrize("options", [{}, {"margins": "auto", "rule": "storey"}])
@pytest.mark.slow
def test_close_to_a_fit_at_that_rate(options):
    X, y = datasets.coffee()
    selector = ct.SelectCopulaFdr(random_state=0, **options).fit(X, y)
    assert list(selector.summary())[-1] == "qvalue"
    for q in (0.01, 0.03, 0.1):
        own = ct.SelectCopulaFdr(q, random_state=0, **options).fit(X, y).get_support().sum()
        assert len(selector.discoveries(q)) == pytest.approx(own, rel=0.05)


def test_a_higher_level_leaves_less_for_storeys_factor():
    # At a rate of 0.1 the FDR is 0.08 at the level 0.1 and 0.0953 at 0.12, and c adds 0.0305 c.
    fdr = np.array([[[0.08, 0.0953]]])
    estimates = GuardEstimates(np.array([0.1, 0.12]), np.array([0]), fdr, 0 * fdr, np.ones(2))
    boost = BoostEstimates(0.08 + 0.0305 * FACTORS[None], np.array([[0.1]]))
    rate = RateEstimates(0.1, estimates, 1, boost)
    assert rate.factor(0.1) == pytest.approx(0.64)  # 0.08 + 0.0305 c <= 0.1
    assert rate.factor(0.12) == pytest.approx(0.3)  # 0.0953 + 0.0305 c / 2 <= 0.1


def test_a_lower_rate_rejects_nothing_that_the_fitted_rate_keeps():
    by_rate = fitted("two-sided", 100, rule="storey").calibration_.by_rate
    assert [each.rule.q for each in by_rate.rules] == [0.001, 0.01, 0.05, 0.1, 0.2, 1]
    kept_only_at_the_fitted_rate = [0.0009, 0.009, 0.06, 0.06, 0.06, 0.06]
    rejected_only_there = [0.3, 0.3, 0.04, 0.3, 0.3, 0.3]
    kept, rejected = by_rate.qvalues(np.c_[kept_only_at_the_fitted_rate, rejected_only_there])
    assert kept == pytest.approx(0.06) and 0.01 < rejected < 0.05
