import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from copulatest import AdaptiveLSU, ClaytonCopula, MLCopula, adjusted_level, lsu
from tests.laws import standard_error, with_effects

COPULA = ClaytonCopula(1.7)
NULL = COPULA.sample(2000, 8, 0)
FRAME = pd.DataFrame(NULL, columns=list("abcdefgh"))
P = np.array([0.001, 0.014, 0.3, 0.8, 0.5, 0.6, 0.7, 0.9])


@pytest.fixture(scope="module")
def fits():
    return [
        AdaptiveLSU(copula=copula, bound=bound, two_stage=two_stage).fit(NULL)
        for copula in (None, COPULA)
        for bound in ("sharper", "exact", "empirical")
        for two_stage in (False, True)
    ]


@given(st.lists(st.floats(0, 0.08) | st.floats(0, 1), min_size=8, max_size=8))
def test_contains_its_peers_and_agrees_with_transform(fits, p):
    for test in fits:
        rejected = test.predict(p)
        assert np.all(rejected >= multipletests(p, 0.05, "fdr_bh")[0])
        assert np.array_equal(test.transform(p) <= 0.05, rejected)
        if test.two_stage:
            assert np.all(rejected >= multipletests(p, 0.05, "fdr_tsbky")[0])
        else:
            assert np.array_equal(rejected, lsu(p, test.level(p)))


@pytest.mark.parametrize(("m1", "shift", "peer"), [(3, 2.5, "tsbky"), (70, 2.5, "one stage")])
def test_two_stage_power(m1, shift, peer):
    null = COPULA.sample(5000, 100, 0)
    rows = with_effects(COPULA.sample(2000, 100, 1), np.arange(m1), shift)
    ours = AdaptiveLSU(two_stage=True).fit(null).predict(rows)
    if peer == "tsbky":
        theirs = np.array([multipletests(p, 0.05, "fdr_tsbky")[0] for p in rows])
    else:
        theirs = AdaptiveLSU().fit(null).predict(rows)
    gain = ours[:, :m1].mean(axis=1) - theirs[:, :m1].mean(axis=1)
    assert gain.mean() > 3 * standard_error(gain)


def test_rules_by_name(fits):
    linear, two_stage = (AdaptiveLSU(rule=rule).fit(NULL) for rule in ("linear", "two-stage"))
    p = np.r_[np.full(5, 1e-4), 0.1, 0.5, 0.9]
    assert linear.level(p) == fits[0].level(p) == fits[0].q_adjusted_
    assert two_stage.level(p) == fits[1].level(p) == pytest.approx(0.05 / 1.05 * 8 / 3)


def test_model_level_is_the_lowest_over_the_interval():
    estimator = MLCopula()
    test = AdaptiveLSU(copula=estimator).fit(NULL[:100])
    assert not hasattr(estimator, "eta_")
    etas = np.linspace(*test.estimator_.confidence_interval(), 5)
    assert test.q_model_ == min(adjusted_level(ClaytonCopula(eta), m=8, q=0.05) for eta in etas)


def test_the_lower_end_of_the_interval_limits_the_level_under_weak_dependence():
    # The level peaks near tau = 0.3, so the upper end limits it only beyond that.
    test = AdaptiveLSU(guard=False).fit(ClaytonCopula(0.4).sample(60, 100, 0))
    ends = test.estimator_.confidence_interval()
    low, high = (adjusted_level(ClaytonCopula(eta), m=100, q=0.05) for eta in ends)
    assert 0.05 < test.q_adjusted_ == low < 0.95 * high


def test_known_m0_raises_the_guarded_level():
    levels = [AdaptiveLSU(m0=m0).fit(NULL).q_adjusted_ for m0 in (None, (2, 6), 4)]
    assert levels[0] < levels[1] < levels[2]


def test_missing_p_values():
    test = AdaptiveLSU().fit(np.c_[NULL, np.full(2000, np.nan)])
    assert test.q_adjusted_ == AdaptiveLSU().fit(NULL).q_adjusted_
    p = np.r_[P[:7], np.nan, 0]
    assert test.predict(p).tolist() == [True, True] + [False] * 7
    assert test.transform(p)[7] == 1 and np.isnan(test.transform(p)[8])


def test_series_are_matched_by_name():
    test = AdaptiveLSU().fit(np.where(np.arange(8) == 0, np.nan, 1) * FRAME)
    series = pd.Series(P / 10, index=FRAME.columns)
    assert test.predict(series[::-1]).equals(test.predict(series)[::-1])
    assert not test.predict(series)["a"] and test.predict(series)["b"]
    assert test.set_output(transform="pandas").transform(series).index.equals(series.index)
    with pytest.raises(ValueError, match="'z'"):
        test.predict(series.rename({"a": "z"}))
    with pytest.warns(UserWarning, match="by position"):
        AdaptiveLSU().fit(NULL).predict(series)


def test_summary_and_report():
    test = AdaptiveLSU().fit(FRAME.rename(columns={"a": "<b>$a$"}))
    table = test.summary(P)
    assert table[["rejected", "bh", "by", "tsbky"]].sum().tolist() == [2, 1, 1, 1]
    assert type(table) is pd.DataFrame and "&lt;b&gt;$a$" in table._repr_html_()
    for words in ("τ = 0.4", "Clayton", "interval", "limited by the model", "gain of 1", "FDP"):
        assert words in test.report(P)
    assert (
        "Nothing is gained" in AdaptiveLSU().fit(np.random.default_rng(0).random((99, 8))).report()
    )


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"q": np.nan}, NULL, "q=nan"),
        ({"m0": 9}, NULL, "m0=9"),
        ({"copula": "normal"}, NULL, "copula='normal'"),
        ({"two_stage": True, "m0": 4}, NULL, "m0=4"),
        ({"rule": "two-stage", "m0": 4}, NULL, "rule='two-stage'.*m0=4"),
        ({"rule": "holm"}, NULL, "rule='holm'"),
        ({"two_stage": True, "guard": False}, NULL, "guard=False"),
        ({}, P, "permutation_pvalues"),
        ({}, [[0.1, 0.2], [0.3, 1.5]], r"P\[1, 1\] is 1.5"),
    ],
)
def test_bad_input(options, data, message):
    with pytest.raises(ValueError, match=message):
        AdaptiveLSU(**options).fit(data)


def test_wrong_width(fits):
    with pytest.raises(ValueError, match=r"7 features.*8 features"):
        fits[0].predict(P[:7])
