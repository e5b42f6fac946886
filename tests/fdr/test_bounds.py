import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from statsmodels.stats.multitest import multipletests

import copulatest as ct
from copulatest.copulas import FAMILIES
from copulatest.fdr.model import StepUpModel
from copulatest.fdr.rejections import rejection_laws
from copulatest.fdr.stepup import step_up_pvalues
from copulatest.procedures.rules.step_down import StepDownRule, lehmann_romano
from tests.laws import fdp, plain_step_up, standard_error
from tests.reference import FDR, LEVELS

BOUNDS = {"sharper": ct.sharper_bound, "exact": ct.exact_fdr}


@pytest.mark.parametrize("row", FDR, ids=str)
def test_equals_reference(row):
    family, eta, m, m0, q, *expected = row
    copula = FAMILIES[family](eta)
    bounds = [f(copula, m=m, m0=m0, q=q) for f in (ct.lower_bound, ct.exact_fdr, ct.sharper_bound)]
    law = ct.fdp_distribution(copula, m=m, m0=m0, q=q)
    assert bounds == pytest.approx(expected[:3], abs=2e-6)
    assert [law.std(), law.sf(0.1)] == pytest.approx(expected[3:], abs=1e-5)


@pytest.mark.parametrize(("family", "eta", "m", "q", "sharper", "exact"), LEVELS)
def test_level_equals_reference(family, eta, m, q, sharper, exact):
    levels = [ct.adjusted_level(FAMILIES[family](eta), m=m, q=q, bound=b) for b in BOUNDS]
    assert levels == pytest.approx([sharper, exact], rel=3e-3)


def bolshev(a):
    n = len(a)
    return 1 - sum(math.comb(n, j) * a[j - 1] ** j * bolshev(a[j:]) for j in range(1, n + 1))


@pytest.mark.parametrize("z", [0.02, 0.3, 2.0])
def test_recursion_equals_bolshev(z):
    m, m1, copula = 9, 2, ct.ClaytonCopula(0.8)
    laws = StepUpModel(copula, m, 0.3).laws(np.log([z]), m1)
    chances = np.exp(-z * copula.psi_inv(0.3 * np.arange(m1 + 1, m + 1) / m))
    for k in range(m1, m):
        expected = bolshev(np.where(np.arange(m1 + 1, m + 1) > k, chances, 0))
        assert laws.cdf(np.array([k])) == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("copula", [ct.ClaytonCopula(0.2), ct.GumbelCopula(4), ct.FrankCopula(30)])
@pytest.mark.parametrize("m0", [3000, 2700])
def test_strides_agree_with_every_rank(copula, m0):
    class EveryRank(StepUpModel):
        def laws(self, log_z, m1):
            return rejection_laws(log_z, self.log_t, m1, stride=0.0)

    for name, bound in BOUNDS.items():
        expected = EveryRank(copula, 3000, 0.05).bound(name, m0)
        assert bound(copula, m=3000, m0=m0, q=0.05) == pytest.approx(expected, abs=2e-5)


@pytest.mark.slow
@given(
    st.sampled_from(list(FAMILIES.values())),
    st.floats(0, 0.98),
    st.integers(1, 80),
    st.floats(0, 1),
    st.floats(0.001, 0.6),
)
def test_bounds_are_ordered(kind, strength, m, share, q):
    copula, sizes = kind.from_tau(strength * kind.tau_limit), dict(m=m, m0=round(share * m), q=q)
    chain = [f(copula, **sizes) for f in (ct.lower_bound, ct.exact_fdr, ct.sharper_bound)]
    assert np.diff([*chain, ct.classical_bound(**sizes)]).min() > -1e-7
    assert ct.gamma_floor(copula, m=m, q=q) <= ct.gamma_min(copula, m=m, q=q) + 1e-6


@pytest.mark.parametrize("kind", FAMILIES.values())
@pytest.mark.parametrize(
    ("m", "m0", "tau"), [(30, 24, 0.3), (10**6, 10**6, 0.02), (10**6, 990_000, 0.3)]
)
def test_simulation_agrees_with_exact_fdr(kind, m, m0, tau):
    copula, sizes = kind.from_tau(tau), dict(m=m, m0=m0, q=0.05)
    result = ct.simulate_fdr(copula, **sizes, n_repetitions=100_000, random_state=0)
    exact = ct.exact_fdr(copula, **sizes)
    assert abs(result.fdr - exact) < 4 * result.standard_error
    assert exact - 1e-5 <= ct.sharper_bound(copula, **sizes) <= 0.05


def test_simulated_bound_agrees_with_quadrature():
    copula, sizes = ct.GumbelCopula(6.6), dict(m=20, m0=16, q=0.05)
    result = ct.simulate_bound(copula, **sizes, n_repetitions=50_000, random_state=0)
    assert abs(result.bound - 0.0308329) < 4 * result.standard_error


def test_effects_as_a_shift_and_as_a_function():
    copula, sizes = ct.ClaytonCopula(1), dict(m=20, m0=15, q=0.1, n_repetitions=20_000)
    shift = ct.simulate_fdr(copula, **sizes, effect=2, random_state=0)
    same = ct.simulate_fdr(
        copula, **sizes, effect=lambda u: stats.norm.cdf(stats.norm.ppf(u) - 2), random_state=0
    )
    assert shift == same
    assert 0 < shift.power < 1
    zero = ct.simulate_fdr(copula, **sizes, effect=np.zeros_like, random_state=0)
    assert abs(zero.fdr - ct.exact_fdr(copula, m=20, m0=15, q=0.1)) < 4 * zero.standard_error


def test_fdp_quantiles_against_brute_force():
    copula = ct.ClaytonCopula(0.5)
    P = copula.sample(40_000, 30, 0)
    P[:, :10] = 0
    proportions = fdp(plain_step_up(P, 0.2), slice(10))
    law = ct.fdp_distribution(copula, m=30, m0=20, q=0.2)
    for chance in (0.7, 0.9):
        c = law.ppf(chance)
        assert abs(law.sf(c) - np.mean(proportions > c)) < 4 * standard_error(proportions > c)
        assert law.sf(c) <= 1 - chance < law.sf(c - 1e-9)


@pytest.mark.parametrize("eta", [1000, 10_000])
def test_gamma_min_falls_to_one_over_m_and_no_further(eta):
    assert 1 / 20 < ct.gamma_min(ct.GumbelCopula(eta), m=20, q=0.05) < (1 + 20 / eta) / 20


def test_gamma_floor_equals_its_definition():
    copula, m, q = ct.ClaytonCopula(0.3), 3, 0.5
    z = np.linspace(0, 30, 300_001)
    h = np.exp(-z * copula.psi_inv(q / m)) * m / q - np.exp(-z * copula.psi_inv(q)) / q
    star, law = ct.z_star(copula, m=m, q=q), stats.gamma(1 / 0.3, scale=0.3)
    assert star == pytest.approx(z[np.argmax(h < 0)], abs=2e-4)
    expected = 1 - min(h.max() * law.cdf(star), -h.min() * law.sf(star))
    assert ct.gamma_floor(copula, m=m, q=q) == pytest.approx(expected)
    integral = integrate.trapezoid(np.maximum(h, 0) * law.pdf(z), z)
    assert ct.gamma_min(copula, m=m, q=q) == pytest.approx(1 - integral)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(
    ("copula", "m", "m0"),
    [
        (ct.ClaytonCopula(0.5), 200, None),
        pytest.param(ct.ClaytonCopula(100), 20_000, None, marks=pytest.mark.slow),
        pytest.param(ct.FrankCopula(30), 1000, None, marks=pytest.mark.slow),  # a hidden peak
        pytest.param(ct.FrankCopula(30), 3000, None, marks=pytest.mark.slow),
        (ct.GumbelCopula(3), 60, (20, 45)),
        (ct.JoeCopula(10), 60, 30),
    ],
)
def test_level_holds_the_worst_m0_at_q(copula, m, m0, bound):
    level = ct.adjusted_level(copula, m=m, q=0.05, m0=m0, bound=bound)
    counts = np.unique(m + 1 - np.rint(np.geomspace(1, m / 2, 70)))
    if m0:
        counts = np.arange(np.min(m0), np.max(m0) + 1)
    worst = BOUNDS[bound](copula, m=m, m0=counts, q=level).max()
    assert 0.05 * 0.99 < worst <= 0.05


def test_the_worst_m0_is_sought_again_at_the_raised_level():
    # Here the m0 that is worst at q would allow a level 3 % too high.
    copula, sizes = ct.GumbelCopula(5), {"m": 20, "m0": np.arange(1, 21)}
    level = ct.adjusted_level(copula, m=20, q=0.05, bound="exact")
    assert 0.05 * 0.99 < ct.exact_fdr(copula, **sizes, q=level).max() <= 0.05


def test_levels_without_dependence():
    assert ct.adjusted_level(ct.ClaytonCopula(2), m=1, q=0.05) == 0.05
    assert ct.adjusted_level(ct.GumbelCopula(1), m=50, q=0.05) == 0.05
    assert ct.adjusted_level(ct.IndependenceCopula(), m=50, q=0.05, m0=25) == 0.1


@pytest.mark.parametrize("bad", [{"q": 0}, {"q": 1}, {"q": np.nan}, {"m0": 11}, {"m": 2.5}])
@pytest.mark.parametrize("function", [ct.sharper_bound, ct.adjusted_level, ct.simulate_fdr])
def test_bad_arguments_are_named(function, bad):
    ((name, value),) = bad.items()
    with pytest.raises(ValueError, match=f"{name}={value}"):
        function(ct.ClaytonCopula(1), **{"m": 10, "m0": 2, "q": 0.05, **bad})


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30), st.floats(0.01, 0.9))
def test_lsu_equals_statsmodels(p, q):
    assert list(ct.lsu(p, q)) == list(multipletests(p, q, "fdr_bh")[0])


@pytest.mark.parametrize("q", [0.01, 0.05, 0.1])
def test_a_p_value_on_the_line_is_rejected_however_it_rounds(q):
    for m in (10, 30, 200):
        on_line = [float(Fraction(str(q)) * k / m) for k in range(1, m + 1)]
        P = np.where(np.tri(m, dtype=bool), np.c_[on_line], 1)
        assert list(ct.lsu(P, q).sum(axis=1)) == list(range(1, m + 1))
        assert np.array_equal(step_up_pvalues(P) <= q, ct.lsu(P, q))
        assert not ct.lsu(np.minimum(P * (1 + 1e-13), 1), q).any()
    holm = StepDownRule(0, q, lehmann_romano(0, q, 200))
    assert holm.reject(np.array([float(Fraction(str(q)) / k) for k in range(1, 201)])).all()


def test_lsu_edge_cases():
    assert ct.lsu([0.01, np.nan, 0.04], 0.05).tolist() == [True, False, True]
    assert ct.lsu([0.0455, 0.398], 0.1).tolist() == [True, False]
    assert ct.lsu([]).shape == (0,)
    assert ct.lsu([[0.04, 0.05], [0.04, 0.9]]).tolist() == [[True, True], [False, False]]
    with pytest.raises(ValueError, match=r"p\[1\] is inf"):
        ct.lsu([0.1, np.inf])
