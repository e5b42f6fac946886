from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats

import copulatest as ct
from copulatest.copulas import FAMILIES
from tests.laws import LAWS

ESTIMATORS = [ct.KendallRealizedCopula, ct.MLCopula]


def pairwise_taus(P):
    return np.array([stats.kendalltau(a, b).statistic for a, b in combinations(P.T, 2)])


@pytest.mark.parametrize("decimals", [1, 12])
def test_tau_equals_scipy(decimals):
    P = ct.ClaytonCopula(1).sample(150, 5, 0).round(decimals)
    taus, rng = pairwise_taus(P), np.random.default_rng(0)
    assert ct.KendallRealizedCopula().fit(P).tau_ == pytest.approx(taus.mean())
    weights, root = rng.random(10), rng.random((10, 10))
    fit = ct.KendallRealizedCopula(weights=weights).fit(P)
    assert fit.tau_ == pytest.approx(np.average(taus, weights=weights))
    W = root @ root.T
    best = optimize.minimize_scalar(lambda tau: (taus - tau) @ W @ (taus - tau)).x
    assert ct.KendallRealizedCopula(weights=W).fit(P).tau_ == pytest.approx(best)


def test_sorted_rows_do_not_bias_tau():
    P = ct.ClaytonCopula(2).sample(4000, 10, 0)
    fit = ct.KendallRealizedCopula().fit(P[np.argsort(P.mean(axis=1))])
    assert abs(fit.eta_ - 2) < 4 * fit.standard_error_


@pytest.mark.parametrize("family", FAMILIES)
def test_ml_finds_the_maximum(family):
    kind = FAMILIES[family]
    P = kind.from_tau(0.25).sample(300, 120, 0)
    fit = ct.MLCopula(family).fit(P)
    assert abs(fit.eta_ - kind.from_tau(0.25).eta) < 4 * fit.standard_error_
    for factor in (0.9999, 1.0001):
        assert kind(fit.eta_ * factor).logpdf(P).mean() < fit.score(P)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "n"),
    [
        (ct.KendallRealizedCopula("gumbel"), 200),
        (ct.KendallRealizedCopula("clayton"), 1500),
        (ct.MLCopula("clayton"), 200),
        (ct.MLCopula("gumbel"), 200),
    ],
)
def test_intervals_cover(estimator, n):
    copula, rng, runs = FAMILIES[estimator.family](1.7), np.random.default_rng(0), 400
    ends = [estimator.fit(copula.sample(n, 6, rng)).confidence_interval() for _ in range(runs)]
    coverage = np.mean([low <= 1.7 <= high for low, high in ends])
    assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_standard_error_is_the_spread_of_the_estimates_under_a_wrong_family(kind):
    # Pairs that share a row covary, and the curvature of a wrong likelihood is no variance.
    rng, runs = np.random.default_rng(0), 80
    fits = [kind().fit(LAWS["gumbel"](200, 30, rng)) for _ in range(runs)]
    ratio = np.mean([x.standard_error_ for x in fits]) / np.std([x.eta_ for x in fits], ddof=1)
    assert abs(np.log(ratio)) < 3 / np.sqrt(2 * runs)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_the_interval_spans_the_normal_quantiles_of_its_confidence(kind, confidence):
    fit = kind().fit(ct.ClaytonCopula(1).sample(3000, 6, 0))
    expected = stats.norm(fit.eta_, fit.standard_error_).interval(confidence)
    assert np.diff(fit.confidence_interval(confidence)) == pytest.approx(np.diff(expected), 0.01)
    assert fit.confidence_interval() == fit.confidence_interval(0.95)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
def test_auto_finds_the_family(kind, family):
    assert kind("auto").fit(FAMILIES[family].from_tau(0.4).sample(500, 20, 0)).family_ == family


@pytest.mark.slow
def test_fit_test_holds_its_level_and_refuses_a_wrong_family():
    rng, runs = np.random.default_rng(0), 120
    samples = (ct.ClaytonCopula(1.5).sample(60, 8, rng) for _ in range(runs))
    pvalues = np.array([ct.goodness_of_fit(P, rng, n_resamples=19).pvalue for P in samples])
    assert abs(np.mean(pvalues <= 0.2) - 0.2) < 3 * np.sqrt(0.2 * 0.8 / runs)
    for truth, wrong in [("frank", "clayton"), ("clayton", "gumbel"), ("gumbel", "frank")]:
        P = FAMILIES[truth].from_tau(0.4).sample(1500, 20, rng)
        estimator = ct.KendallRealizedCopula(wrong)
        assert estimator.goodness_of_fit(P, rng, n_resamples=39).pvalue <= 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_data_give_finite_fits(kind, family):
    u, model = np.random.default_rng(0).random(200), FAMILIES[family]
    opposite = kind(family).fit(np.c_[u, 1 - u])
    assert opposite.eta_ == model.eta_range[0]
    with pytest.warns(UserWarning, match="end of its range"):
        identical = kind(family).fit(np.c_[u, u, u])
    assert identical.copula_.tau() == pytest.approx(model.tau_limit, abs=1e-3)
    tied = kind(family).fit(model.from_tau(0.25).sample(500, 5, 0).round(1))
    assert 0.1 < tied.copula_.tau() < 0.4
    for fit in (opposite, identical, tied):
        assert np.isfinite([*fit.confidence_interval(), fit.standard_error_]).all()


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("shape", [(1, 5), (5, 1)])
def test_too_small_a_matrix(kind, shape):
    with pytest.raises(ValueError, match="at least 2 rows and 2 column"):
        kind().fit(np.full(shape, 0.5))


def test_wrong_weights():
    with pytest.raises(ValueError, match=r"got shape \(4, 4\)"):
        ct.KendallRealizedCopula(weights=np.eye(4)).fit(np.full((5, 4), 0.5))
