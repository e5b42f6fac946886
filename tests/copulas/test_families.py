import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.distributions.copula import api as sm

import copulatest as ct
from copulatest.copulas import FAMILIES
from tests.laws import standard_error
from tests.reference import LOGPDF


class LogGamma(ct.ZSampler):
    def sample_log(self, copula, n, rng):
        return np.log(rng.gamma(0.5, 2, n))


class UsersClayton(ct.ArchimedeanCopula):
    def psi(self, t):
        return (1 + 2 * t) ** -0.5

    def psi_inv(self, u):
        return (u**-2.0 - 1) / 2


MODERATE = [
    ct.IndependenceCopula(),
    ct.ClaytonCopula(1.7),
    ct.GumbelCopula(2),
    ct.FrankCopula(4),
    ct.JoeCopula(2),
    ct.AMHCopula(0.7),
    ct.FrailtyCopula(stats.lognorm(1)),
    ct.FrailtyCopula(stats.poisson(2, loc=1)),
    ct.FrailtyCopula(stats.uniform(0.5, 2)),
    UsersClayton(LogGamma()),
]
NAMED = [kind(kind.eta_range[0] + gap) for kind in FAMILIES.values() for gap in (0, 1e-6, 0.99)]
STRONG = [kind(100) for kind in FAMILIES.values() if kind is not ct.AMHCopula]


@pytest.mark.parametrize("copula", MODERATE + NAMED + STRONG, ids=lambda c: type(c).__name__)
class TestEveryCopula:
    def test_psi_inverts(self, copula):
        u = np.array([1e-9, 1e-3, 0.05, 0.5, 0.99])
        assert_allclose(copula.psi_of_log(copula.log_psi_inv(u)), u, rtol=1e-9)

    def test_margins_are_uniform(self, copula):
        assert stats.kstest(copula.sample(5000, 2, 0)[:, 1], "uniform").pvalue > 1e-4

    def test_sampled_tau(self, copula):
        U = copula.sample(40_000, 2, 1)
        signs = np.sign(U[::2] - U[1::2]).prod(axis=1)
        assert abs(signs.mean() - copula.tau()) < 4 * standard_error(signs)

    def test_laplace_transform_and_cdf_of_the_sampler(self, copula):
        n = 20_000
        log_z = copula.sample_log_z(n, 2)
        for u in (0.05, 0.5, 0.9):
            terms = np.exp(-np.exp(np.minimum(log_z + copula.log_psi_inv(u), 700)))
            assert abs(terms.mean() - u) <= 4 * standard_error(terms) + 1e-5
            cut = np.quantile(log_z, u, method="lower")
            assert abs(np.mean(log_z <= cut) - copula.log_z_cdf(cut)) < 4 * 0.5 / n**0.5

    def test_cdf_at_the_edges(self, copula):
        points = [[0, 0.3], [1, 0.3], [1, 1], [0, 0]]
        assert_allclose(copula.cdf(points), [0, 0.3, 1, 0], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("copula", MODERATE[:7], ids=lambda c: type(c).__name__)
def test_density_integrates_to_one(copula):
    x = np.linspace(-10, 10, 61)
    u = special.expit(x)
    weights = u * (1 - u) * (x[1] - x[0])
    grid = np.stack(np.meshgrid(u, u), axis=-1)
    assert weights @ copula.pdf(grid) @ weights == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("family", "eta", "m", "expected"), LOGPDF)
def test_logpdf_equals_reference(family, eta, m, expected):
    u = 0.05 + 0.6 * (np.arange(m) + 0.5) / m
    assert FAMILIES[family](eta).logpdf([u])[0] == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("m", [2, 3, 4])
@pytest.mark.parametrize("name", ["ClaytonCopula", "GumbelCopula", "FrankCopula"])
def test_density_equals_statsmodels(name, m):
    U = np.random.default_rng(0).uniform(0.05, 0.95, (20, m))
    assert_allclose(getattr(ct, name)(2.5).pdf(U), getattr(sm, name)(2.5, k_dim=m).pdf(U), 1e-7)


def test_extreme_parameters():
    assert ct.GumbelCopula(1).pdf([[0.2, 0.7, 0.4]]) == 1
    assert ct.FrankCopula(80).cdf([0.5, 0.5]) == pytest.approx(0.4913, abs=5e-5)
    assert ct.ClaytonCopula(10_000).cdf([0.5, 0.5]) == pytest.approx(0.49997, abs=5e-6)
    assert ct.GumbelCopula(3000).cdf([0.5, 0.5]) == pytest.approx(0.49992, abs=5e-6)


@pytest.mark.parametrize("eta", [30, 1000])
def test_gumbels_law_of_z_has_the_generator_as_its_laplace_transform(eta):
    copula = ct.GumbelCopula(eta)
    for u in (0.0025, 0.5):
        log_t = copula.log_psi_inv(u)
        nodes = copula.z_rule(-log_t - 25, -log_t + 5)
        assert nodes.weights @ np.exp(-np.exp(nodes.log_z + log_t)) == pytest.approx(u, rel=3e-6)


def test_z_cdf_equals_scipy():
    z = np.array([0.01, 0.5, 1, 3, 50, 20_000])
    assert_allclose(ct.GumbelCopula(2).z_cdf(z), stats.levy(scale=0.5).cdf(z), atol=1e-7)
    assert_allclose(ct.FrankCopula(9).z_cdf(z), stats.logser(1 - np.exp(-9)).cdf(z), atol=1e-9)


@pytest.mark.parametrize("kind", FAMILIES.values())
def test_from_tau_and_bad_eta(kind):
    for tau in (0, 1e-4, 0.3, kind.tau_limit - 1e-4):
        assert kind.from_tau(tau).tau() == pytest.approx(tau, abs=1e-9)
    for eta in (-0.5, np.nan, np.inf):
        with pytest.raises(ValueError, match=f"eta={eta}"):
            kind(eta)


@pytest.mark.parametrize("kind", FAMILIES.values())
def test_qmc_sampler_beats_the_error_of_independent_draws(kind):
    copula = kind.from_tau(0.3).set_params(sampler=ct.QMCSampler())
    terms = np.exp(-copula.sample_z(4096, 0) * copula.psi_inv(0.3))
    assert abs(terms.mean() - 0.3) < standard_error(terms) / 10


def test_the_sampler_decides_z():
    expected = np.random.default_rng(3).gamma(0.5, 2, 4)
    assert_allclose(ct.ClaytonCopula(2, LogGamma()).sample_z(4, 3), expected)


@pytest.mark.parametrize(
    ("copula", "accuracy"),
    [(ct.FrailtyCopula(stats.gamma(0.5, scale=2)), 2e-6), (UsersClayton(LogGamma()), 4 * 2e-4)],
)
def test_generic_copulas_reproduce_clayton(copula, accuracy):
    clayton, sizes = ct.ClaytonCopula(2), {"m": 50, "m0": 40, "q": 0.05}
    for bound in (ct.lower_bound, ct.exact_fdr, ct.sharper_bound):
        assert bound(copula, **sizes) == pytest.approx(bound(clayton, **sizes), abs=accuracy)
    level = ct.AdaptiveLSU(copula=copula).fit(np.ones(50)).q_adjusted_
    assert level == pytest.approx(ct.adjusted_level(clayton, m=50, q=0.05), rel=0.01)


def test_frailty_forgets_its_table_when_the_distribution_changes():
    copula = ct.FrailtyCopula(stats.expon())
    assert copula.psi(1) == pytest.approx(1 / 2, abs=1e-7)
    assert copula.set_params(distribution=stats.gamma(2)).psi(1) == pytest.approx(1 / 4, abs=1e-7)


@pytest.mark.parametrize("distribution", [stats.norm(5), stats.poisson(3)])
def test_frailty_refuses_mass_at_zero(distribution):
    with pytest.raises(ValueError, match="at or below zero"):
        ct.FrailtyCopula(distribution)


@pytest.mark.parametrize(
    ("distribution", "peer"),
    [
        (stats.logser(0.6), lambda t: ct.FrankCopula(-np.log(0.4)).psi(t)),
        (stats.zipf(2), lambda t: special.spence(1 - np.exp(-t)) / special.zeta(2)),
        (stats.exp(stats.Normal()), lambda t: stats.lognorm(1).expect(lambda z: np.exp(-t * z))),
        (stats.truncate(stats.Normal(), lb=0), lambda t: special.erfcx(t / 2**0.5)),
    ],
    ids=["logser", "zipf", "exp", "truncate"],
)
def test_frailty_takes_laws_without_a_usable_cdf_or_pmf(distribution, peer):
    copula = ct.FrailtyCopula(distribution)
    for t in (1e-6, 0.1, 1, 5):
        assert copula.psi(t) == pytest.approx(peer(t), abs=1e-6)
    sizes = {"m": 20, "m0": 16, "q": 0.05}
    simulated = ct.simulate_fdr(copula, **sizes, random_state=0)
    assert abs(simulated.fdr - ct.exact_fdr(copula, **sizes)) < 4 * simulated.standard_error


@pytest.mark.parametrize(
    "sampler", [ct.KanterSampler, ct.SibuyaSampler, ct.LogarithmicSampler, ct.GeometricSampler]
)
def test_another_familys_sampler_is_refused(sampler):
    with pytest.raises(ValueError, match=f"{sampler.__name__} draws the Z of .*ClaytonCopula"):
        ct.ClaytonCopula(2, sampler=sampler())
    with pytest.raises(ValueError, match="GumbelCopula cannot use it"):
        ct.GumbelCopula(2).set_params(sampler=ct.GammaSampler())
    own, default = ct.ClaytonCopula(2, ct.GammaSampler()), ct.ClaytonCopula(2)
    assert np.array_equal(own.sample_z(5, random_state=0), default.sample_z(5, random_state=0))
