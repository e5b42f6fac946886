"""Estimating a user's family, and choosing among families."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import copulatest as ct
from copulatest.copulas import FAMILIES
from tests.families import COPIES, BareClayton, InverseGaussianCopula, PlainClayton
from tests.laws import (
    LAWS,
    assert_finds_as_many,
    factor_model,
    fdp,
    standard_error,
    two_sided,
    with_effects,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ESTIMATORS = [ct.KendallRealizedCopula, ct.MLCopula]
NULL = ct.ClaytonCopula(1.7).sample(2000, 20, 0)
rng, y = np.random.default_rng(0), np.arange(60) % 2
X = rng.normal(size=(60, 40)) + 1.5 * rng.normal(size=(60, 1)) + 2 * np.outer(y, np.arange(40) < 8)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_copy_of_clayton_gives_our_eta_and_our_level(kind):
    copy, ours = (ct.AdaptiveLSU(copula=kind(x)).fit(NULL) for x in (PlainClayton, "clayton"))
    assert copy.estimator_.family_ == "PlainClayton" and type(copy.copula_) is PlainClayton
    np.testing.assert_allclose(copy.estimator_.families_, ours.estimator_.families_, 1e-5)
    assert copy.estimator_.standard_error_ == pytest.approx(ours.estimator_.standard_error_, 0.01)
    # The bound's standard error from the draws of Z is at most 2e-4.
    assert copy.q_model_ == pytest.approx(ours.q_model_, rel=3 * 2e-4 / 0.05)
    assert copy.q_guard_ == ours.q_guard_


def test_our_own_classes_are_their_names():
    by_class = ct.KendallRealizedCopula([ct.GumbelCopula, ct.ClaytonCopula, "clayton"]).fit(NULL)
    assert list(by_class.families_.index) == ["gumbel", "clayton"]
    assert (by_class.family_, by_class.eta_) == ("clayton", ct.AdaptiveLSU().fit(NULL).copula_.eta)


@pytest.mark.parametrize("family", [*COPIES.values(), InverseGaussianCopula])
def test_both_ends_of_a_users_range_give_a_fit(family):
    u = np.random.default_rng(0).random(200)
    for kind in ESTIMATORS[: 1 + family.has_density()]:
        with pytest.warns(ct.CopulaTestWarning, match="end of its range"):
            test = ct.AdaptiveLSU(copula=kind(family), guard=False).fit(np.c_[u, u, u])
        assert 0.05 <= test.q_adjusted_ < 0.07 and test.copula_.tau() > 0.3
        with pytest.warns(ct.CopulaTestWarning, match="negative dependence"):
            assert kind(family).fit(np.c_[u, 1 - u]).copula_.is_independence


@pytest.mark.slow
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_interval_covers_the_eta_of_a_family_that_we_lack(kind):
    copula, rng, runs = InverseGaussianCopula(1.5), np.random.default_rng(0), 400
    fits = (kind(InverseGaussianCopula).fit(copula.sample(300, 6, rng)) for _ in range(runs))
    coverage = np.mean(
        [low <= 1.5 <= high for low, high in (x.confidence_interval() for x in fits)]
    )
    assert abs(coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / runs)


def test_a_family_that_we_lack_holds_the_fdr_on_its_own_draws():
    copula = InverseGaussianCopula(4)
    test = ct.AdaptiveLSU(copula=InverseGaussianCopula, guard=False).fit(copula.sample(3000, 30, 0))
    assert test.q_adjusted_ > 0.055
    for m1 in (0, 2, 8):
        rows = with_effects(copula.sample(40_000, 30, 1), slice(m1))
        proportions = fdp(rejected := test.predict(rows), slice(m1))
        assert proportions.mean() < 0.05 + 3 * standard_error(proportions)
        assert_finds_as_many(rejected, rows, slice(m1))


def test_a_users_family_stands_wherever_a_name_does():
    selector = ct.SelectCopulaFdr(copula=InverseGaussianCopula, n_permutations=600, random_state=0)
    fitted = pickle.loads(pickle.dumps(clone(selector).fit(X, y)))
    assert fitted.get_support()[:8].all() and fitted.procedure_.q_guard_ is not None
    assert "The InverseGaussian copula" in fitted.report() and "Inverse" in fitted._repr_html_()
    assert np.array_equal(fitted.qvalues_ <= 0.05, fitted.get_support())
    assert ct.CopulaFitDisplay.from_estimator(fitted, ax=Figure().gca()).name == "InverseGaussian"
    assert ct.LevelDisplay.from_estimator(fitted, ax=Figure().gca()).q == 0.05
    sizes = {"etas": [0, 1], "m": 20, "m0": 16, "q": 0.05, "ax": Figure().gca()}
    copy, ours = (ct.FdrBoundsDisplay.from_family(x, **sizes) for x in (PlainClayton, "clayton"))
    assert (copy.family, ours.family) == ("PlainClayton", "Clayton")
    grid = {"selectcopulafdr__copula": ["clayton", InverseGaussianCopula]}
    pipeline = make_pipeline(selector, LogisticRegression())
    assert GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y).best_score_ > 0.6
    estimator = ct.KendallRealizedCopula(InverseGaussianCopula)
    own = InverseGaussianCopula(2).sample(500, 10, 0)
    wrong = ct.GumbelCopula(1.5).sample(500, 10, 0)
    assert estimator.goodness_of_fit(own, 0, n_resamples=19).pvalue > 0.05
    assert estimator.goodness_of_fit(wrong, 0, n_resamples=19).pvalue == 0.05


class OnlyPsi(ct.ParametricCopula):
    psi = BareClayton.psi


class WrongInverse(BareClayton):
    def psi_inv(self, u):
        return u**-self.eta - 1


class Falling(BareClayton):
    eta_range = (0.1, np.inf)

    def psi(self, t):
        return (1 + t) ** -self.eta

    def psi_inv(self, u):
        return u ** (-1 / self.eta) - 1


class WrongDerivative(PlainClayton):
    def log_psi_derivative(self, t, order):
        return -(order + 1 / self.eta) * np.log1p(self.eta * t)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (BareClayton, r"give it the method log_psi_derivative\(t, order\)"),
        (["clayton", BareClayton], "log_psi_derivative"),
        (WrongDerivative, r"log_psi_derivative\(t, 2\) of WrongDerivative"),
        (OnlyPsi, "both psi and psi_inv"),
        (ct.ParametricCopula, "both psi and psi_inv"),
        (WrongInverse, r"psi\(psi_inv\(u\)\) is not u"),
        (Falling, "must begin at independence"),
        (ct.ClaytonCopula(1), "pass the class ClaytonCopula"),
        (ct.FrailtyCopula, "no eta to estimate"),
        ([], "at least one"),
        ([PlainClayton, type("PlainClayton", (PlainClayton,), {})], "two families called"),
    ],
)
def test_a_family_that_cannot_be_fitted_is_told_why(family, message):
    with pytest.raises(ValueError, match=message):
        ct.MLCopula(family).fit(NULL[:50])


@pytest.mark.parametrize("family", [*FAMILIES.values(), InverseGaussianCopula])
def test_the_true_family_has_the_least_misfit(family):
    P = family.from_tau(0.3).sample(3000, 50, 0)
    fit = ct.KendallRealizedCopula(["auto", InverseGaussianCopula]).fit(P)
    assert type(fit.copula_) is family and fit.families_.tail_misfit.idxmin() == fit.family_


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_the_table_of_families_equals_its_definition(kind):
    table, u = kind("auto").fit(NULL).families_, np.array([0.01, 0.02, 0.05, 0.1, 0.2])
    assert list(table) == ["eta", "ci_low", "ci_high", "tail_misfit", "log_likelihood"]
    below, (i, j) = u[:, None, None] >= NULL, np.triu_indices(20, 1)
    seen = np.mean(below[..., i] & below[..., j], axis=(1, 2)) / (below.mean(axis=(1, 2)) / u)
    for name in ("clayton", "gumbel", "frank", "joe"):
        alone = kind(name).fit(NULL)
        misfit = np.sqrt(np.mean(np.log(seen / alone.copula_.cdf(np.c_[u, u])) ** 2))
        expected = [alone.eta_, *alone.confidence_interval(), misfit, 2000 * alone.score(NULL)]
        assert list(table.loc[name]) == pytest.approx(expected, rel=1e-6)
    assert table.loc["amh"].isna().all() == (kind is ct.KendallRealizedCopula)  # tau is 0.46


def test_auto_follows_the_tail_where_the_likelihood_follows_the_middle():
    P = two_sided(factor_model(np.full(100, 0.95), 5000, np.random.default_rng(0)))  # as spectra
    auto = ct.AdaptiveLSU(copula="auto").fit(P)
    table = auto.estimator_.families_
    assert table.log_likelihood.idxmax() == "frank"
    assert auto.estimator_.family_ == "clayton" and auto.q_adjusted_ > 0.065
    assert "fits the lower tail badly" not in auto.report()
    assert "fits the lower tail badly" in ct.AdaptiveLSU(copula="joe").fit(P).report()


def test_a_tail_that_is_too_heavy_is_reported_too():
    report = ct.AdaptiveLSU().fit(ct.FrankCopula(4).sample(3000, 30, 0)).report()
    assert "below 0.01 are only 0.0" in report and "needs the guard" in report


@pytest.mark.parametrize(("eta", "shape"), [(1.5, (100, 50)), (0, (500, 10))])
def test_chance_is_not_reported_as_a_bad_fit(eta, shape):
    rng = np.random.default_rng(0)
    samples = (ct.ClaytonCopula(eta).sample(*shape, rng) for _ in range(30))
    fits = [ct.AdaptiveLSU(bound="empirical").fit(each) for each in samples]
    misfits = [x for x in fits if x.estimator_.families_.tail_misfit.item() > np.log(2)]
    assert misfits and not any("badly" in each.report() for each in misfits)


def test_a_family_that_cannot_reach_tau_is_kept_only_if_none_can():
    with pytest.warns(ct.CopulaTestWarning, match="limit of the InverseGaussianCopula family"):
        fit = ct.KendallRealizedCopula(["amh", InverseGaussianCopula])
        fit.fit(ct.ClaytonCopula(4).sample(300, 5, 0))
    assert fit.tau_ > 0.6 and np.isfinite(fit.families_.loc[fit.family_]).all()


def test_rows_without_a_small_pair_give_finite_misfits():
    P = 0.25 + 0.75 * ct.ClaytonCopula(0.5).sample(20, 3, 0)
    assert np.isfinite(ct.KendallRealizedCopula("auto").fit(P).families_.tail_misfit[:4]).all()


def test_streamed_rows_give_the_table_of_stored_ones():
    seeded = {"n_permutations": 1500, "random_state": 0}
    streamed = ct.SelectCopulaFdr(copula="auto", **seeded).fit(X, y).procedure_.estimator_
    stored = ct.KendallRealizedCopula("auto").fit(ct.permutation_pvalues(X, y, **seeded))
    pd.testing.assert_frame_equal(streamed.families_, stored.families_, check_exact=True)


def test_fits_on_shared_axes_have_their_own_colours_and_one_legend():
    ax = Figure().gca()
    for fit in (ct.KendallRealizedCopula(), ct.KendallRealizedCopula("frank"), ct.MLCopula()):
        ct.CopulaFitDisplay.from_estimator(fit.fit(NULL), NULL, ax=ax)
    assert [x.get_text() for x in ax.get_legend().get_texts()] == [
        "Observed", "Independence", "Fitted Clayton", "Fitted Frank", "Fitted Clayton (2)",
    ]  # fmt: skip
    assert len({line.get_color() for line in ax.lines}) == 5


def test_the_report_says_when_more_rows_would_help():
    few, many = (ct.AdaptiveLSU().fit(NULL[:n]) for n in (40, 2000))
    assert few.q_adjusted_ == 0.05 < 0.06 < many.q_adjusted_
    assert "More rows would help" in few.report() and "no room" not in few.report()
    assert "not that of the sample" in many.report() and "More rows" not in many.report()
    assert "More rows" not in ct.AdaptiveLSU().fit(LAWS["independent"](40, 20, rng)).report()
    tiny = ct.SelectCopulaFdr(random_state=0).fit(X[:8], y[:8])
    assert tiny.q_adjusted_ == 0.05 and "More rows" not in tiny.report()
    assert "raise n_permutations" in tiny.set_params(n_permutations=40).fit(X[:8], y[:8]).report()
