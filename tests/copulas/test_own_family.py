"""A user's generator and sampler: what is computed from them, and what is refused."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import copulatest as ct
from copulatest.copulas import FAMILIES
from copulatest.copulas.laplace import CHECKED_AT, N_CHECKED, worst_margin
from tests.families import (
    COPIES,
    BareClayton,
    InverseGaussianCopula,
    PlainClayton,
    PlainGamma,
    WaldSampler,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sampler(draw):
    class Sampler(ct.ZSampler):
        def sample_log(self, copula, n, rng):
            return draw(copula.eta, n, rng)

    return Sampler()


@pytest.mark.parametrize("name", COPIES)
def test_plain_formulas_give_our_tau_as_far_as_they_reach(name):
    copy, ours = COPIES[name], FAMILIES[name]
    assert 0.8 * ours.tau_limit < copy.tau_limit < ours.tau_limit
    for tau in (0, 1e-3, 0.3, 0.95 * copy.tau_limit):
        assert ours(copy.from_tau(tau).eta).tau() == pytest.approx(tau, abs=1e-4 * tau + 1e-8)
    with pytest.raises(ValueError, match="needs 0 <= tau <"):
        copy.from_tau(ours.tau_limit - 1e-6)


def test_the_limit_of_tau_is_found():
    assert InverseGaussianCopula.tau_limit == pytest.approx(0.5, abs=1e-3)
    copula = InverseGaussianCopula(2)
    integral = integrate.quad(lambda t: t * copula.psi(t) ** 2 / (1 + 4 * t), 0, np.inf)[0]
    assert copula.tau() == pytest.approx(1 - 4 * integral, abs=1e-8)


def test_a_generator_is_continued_where_it_overflows():
    copy, ours, u = PlainClayton(60), ct.ClaytonCopula(60), np.array([1e-12, 1e-6, 0.3])
    assert_allclose(copy.log_psi_inv(u), ours.log_psi_inv(u), 1e-9)
    assert_allclose(copy.psi_of_log(ours.log_psi_inv(u)), u, 1e-9)
    levels = [ct.adjusted_level(each, m=10_000, q=0.05) for each in (copy, ours)]
    assert levels[0] == pytest.approx(levels[1], rel=0.01)


def test_no_formula_is_called_at_independence():
    copula = PlainClayton(0)
    assert copula.tau() == 0 and copula.logpdf([0.2, 0.7]) == 0
    assert np.array_equal(copula.sample(5, 3, 0), ct.IndependenceCopula().sample(5, 3, 0))


@pytest.mark.parametrize("copula", [kind.from_tau(0.3) for kind in FAMILIES.values()], ids=repr)
def test_log_psi_derivative_is_the_slope_of_the_order_before(copula):
    t, step = np.array([0.05, 0.5, 3]), 1e-6
    assert_allclose(np.exp(copula.log_psi_derivative(t, 0)), copula.psi(t))
    for order in (1, 2, 7):
        below, above = (np.exp(copula.log_psi_derivative(t + x, order - 1)) for x in (-step, step))
        slope = (below - above) / (2 * step)
        assert_allclose(np.exp(copula.log_psi_derivative(t, order)), slope, 1e-6)


def test_log_psi_derivative_gives_the_density():
    U = ct.ClaytonCopula(2).sample(20, 300, 0)
    assert_allclose(PlainClayton(2).logpdf(U), ct.ClaytonCopula(2).logpdf(U), 1e-9)
    copula, u = InverseGaussianCopula(2), np.array([0.2, 0.5, 0.6])
    t = copula.psi_inv(u)
    moment = stats.invgauss(2, scale=0.5).expect(lambda z: z**3 * np.exp(-z * t.sum()))
    assert copula.pdf(u) == pytest.approx(moment / np.prod(u / np.sqrt(1 + 4 * t)), rel=1e-6)
    with pytest.raises(NotImplementedError, match="log_psi_derivative"):
        BareClayton(2).log_psi_derivative(1.0, 2)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda eta, n, rng: np.log(rng.gamma(1 / eta, 1, n)), "its law and its scale"),
        (lambda eta, n, rng: np.log(rng.gamma(1 / eta, 1.05 * eta, n)), "its law and its scale"),
        (lambda eta, n, rng: np.log(rng.gamma(1.1 / eta, eta / 1.1, n)), "its law and its scale"),
        (lambda eta, n, rng: rng.gamma(1 / eta, eta, n), "must return log Z"),
    ],
)
def test_a_sampler_that_does_not_suit_psi_is_refused(draw, cause):
    class Wrong(PlainClayton):
        pass

    Wrong.sampler = sampler(draw)
    ours, sizes = ct.ClaytonCopula(1.7, sampler(draw)), {"m": 20, "m0": 16, "q": 0.05}
    for use in (
        lambda: ours.sample(3, 3),
        lambda: ct.simulate_fdr(ours, **sizes),
        lambda: ct.sharper_bound(Wrong(1.7), **sizes),
        lambda: ct.KendallRealizedCopula(Wrong).fit(np.eye(3)),
    ):
        with pytest.raises(ValueError, match=cause):
            use()


def test_a_right_sampler_passes_whatever_its_draws_are():
    rng = np.random.default_rng(0)
    for eta in np.geomspace(1e-6, 80, 20):
        for copula in (PlainClayton(eta), InverseGaussianCopula(eta)):
            log_z = copula.sample_log_z(N_CHECKED, rng)
            assert worst_margin(log_z, copula.log_psi_inv(CHECKED_AT)) is None


def test_a_sampler_is_checked_once_and_without_the_users_seed():
    sizes = []
    counted = sampler(lambda eta, n, rng: sizes.append(n) or np.log(rng.gamma(1 / eta, eta, n)))
    copula = ct.ClaytonCopula(2, counted)
    assert np.array_equal(copula.sample(5, 3, 1), copula.sample(5, 3, 1))
    assert sizes == [N_CHECKED, 5, 5]
    with pytest.raises(ValueError, match="WaldSampler does not suit"):
        copula.set_params(sampler=WaldSampler()).sample(5, 3)


def test_a_pickle_leaves_the_draws_of_z_behind():
    copula = PlainClayton(2, PlainGamma())
    expected = copula.z_cdf(1)
    assert len(stored := pickle.dumps(copula)) < 1000 and pickle.loads(stored).z_cdf(1) == expected
