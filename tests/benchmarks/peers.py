"""Speed as a ratio beside a peer, in one run and after a warm-up.

Needs the `bench` extra, and R with Debian's r-bioc-multtest, which also holds the leukaemia data
of Golub et al. (1999). Run: python -m tests.benchmarks.peers [name ...]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import rcopula
import sanssouci
from scipy import stats

import copulatest as ct
from tests.benchmarks.timing import run_jobs, show, timed, warm
from tests.laws import plain_step_up, standard_error
from tests.studies import datasets

rng = np.random.default_rng(0)


def welch():
    X, y = rng.normal(size=(128, 12_625)), np.arange(128) % 2

    def ours(test):
        return ct.permutation_pvalues(X, y, test=test, n_permutations=1000, n_jobs=2)

    def peer(size):
        return sanssouci.get_permuted_p_values(X, y, size, sanssouci.row_welch_tests)

    seconds, result = warm(lambda: ours("welch"))
    np.testing.assert_allclose(result.observed, sanssouci.row_welch_tests(X, y)["p_value"].ravel())
    peer(2)
    show("Welch / sanssouci", seconds, timed(lambda: peer(1000), 1)[0])
    labels = rng.normal(size=(1000, 128))
    show("t / bare product", warm(lambda: ours("t"))[0], warm(lambda: labels @ X)[0])


def kendall():
    P = ct.ClaytonCopula(1.7).sample(1000, 3000, rng)
    seconds, fit = warm(lambda: ct.KendallRealizedCopula().fit(P))
    pairs = [rng.choice(3000, 2, replace=False) for _ in range(1000)]
    sample, taus = warm(lambda: [stats.kendalltau(P[:, i], P[:, j]).statistic for i, j in pairs])
    assert abs(fit.copula_.from_tau(np.mean(taus)).eta - fit.eta_) < 2 * fit.standard_error_
    show("Kendall / scipy", seconds, sample / len(pairs) * 3000 * 2999 / 2)


def likelihood():
    P = ct.ClaytonCopula(1.7).sample(200, 10_000, rng)
    seconds, fit = warm(lambda: ct.MLCopula().fit(P))
    model = rcopula.ClaytonCopula(dim=10_000)
    theirs, result = warm(lambda: rcopula.fit(model, P, method="ml", start=[1.5]))
    np.testing.assert_allclose(fit.eta_, result.params, rtol=1e-3)
    show("ML / rcopula", seconds, theirs)


def level():
    def simulate(t, chunks):
        rejected = []
        for _ in range(chunks):
            z = rng.gamma(1 / 1.7, size=(100, 1))
            P = (1 + rng.standard_exponential((100, 10_000)) / z) ** (-1 / 1.7)
            rejected.extend(plain_step_up(P, t).any(axis=1))
        return np.array(rejected)

    copula = ct.ClaytonCopula(1.7)
    seconds, t = warm(lambda: ct.adjusted_level(copula, m=10_000, q=0.05))
    simulate(t, 2)
    theirs, fdp = timed(lambda: simulate(t, 1000), 1)
    exact = ct.exact_fdr(copula, m=10_000, m0=10_000, q=t)
    assert abs(fdp.mean() - exact) < 4 * standard_error(fdp)
    show("level / simulation", seconds, theirs)
    for other in (ct.GumbelCopula(3), ct.FrankCopula(30)):
        ours = warm(partial(ct.adjusted_level, other, m=10_000, q=0.05))[0]
        show(f"level for {other} / the same simulation", ours, theirs)
    million = warm(lambda: ct.adjusted_level(copula, m=10**6, q=0.05))[0]
    show("level at 10^4 / at 10^6", seconds, million)


def selector(**options):
    return ct.SelectCopulaFdr(n_jobs=2, random_state=0, **options)


def max_t():
    X, y = datasets.golub()
    script = """library(multtest); run <- function(B) mt.maxT(t(X), y, test="t.equalvar", B=B)
    found <- run(100)
    result <- c(system.time(run(10000))[["elapsed"]], found$teststat[order(found$index)])"""
    result = datasets.run_r(script, X=X, y=y).ravel()
    seconds, fit = warm(lambda: selector(n_permutations=10_000).fit(X, y))
    np.testing.assert_allclose(fit.scores_, result[1:], atol=1e-4)
    show("Golub / mt.maxT", seconds, result[0])


def options():
    X, y = datasets.golub()
    default = warm(lambda: selector().fit(X, y))[0]
    for choice in (
        {"rule": "two-stage"},
        {"margins": "permutation"},
        {"margins": "moderated"},
        {"margins": "auto", "rule": "storey"},
    ):
        show(f"Golub {choice} / default", warm(partial(selector(**choice).fit, X, y))[0], default)


def saddlepoint():
    X, y = datasets.golub()
    seconds, result = warm(
        lambda: ct.permutation_pvalues(X, y, margins="permutation", n_permutations=1)
    )
    samples = X[y == 1, :100], X[y == 0, :100]
    theirs, peer = timed(
        lambda: stats.permutation_test(
            samples, lambda a, b, axis: a.sum(axis), n_resamples=20_000, batch=500, rng=0
        ),
        3,
    )
    ratios = (result.observed[:100] / peer.pvalue)[peer.pvalue > 0.01]
    assert np.mean((ratios > 0.7) & (ratios < 1.4)) >= 0.9
    show("permutation p-values / scipy, scaled to 10^6", seconds, theirs * 50 * X.shape[1] / 100)


def exceedance():
    def allowed(p, null):
        m = len(p)
        pivots = sanssouci.get_pivotal_stats(null)
        thresholds = sanssouci.linear_template(np.quantile(pivots, 0.1), m, m)
        shares = sanssouci.curve_max_fp(np.sort(p), thresholds) / np.arange(1, m + 1)
        return np.flatnonzero(shares <= 0.1).max() + 1

    def with_welch(X, y):
        np.random.seed(0)  # noqa: NPY002 (sanssouci draws from the global state)
        null = sanssouci.get_permuted_p_values(X, y, 1000, sanssouci.row_welch_tests)
        return allowed(sanssouci.row_welch_tests(X, y)["p_value"].ravel(), null)

    def with_t(X, y):
        # sanssouci runs any other test one feature at a time, so scipy makes these rows for it.
        labels = [y, *np.random.default_rng(0).permuted(np.tile(y, (1000, 1)), axis=1)]
        p, *null = (stats.ttest_ind(X[each == 1], X[each == 0]).pvalue for each in labels)
        return allowed(p, np.sort(null))

    ours = ct.SelectCopulaFdx(0.1, 0.1, n_permutations=1000, n_jobs=2, random_state=0)
    for load in (datasets.golub, datasets.coffee):
        X, y = load()
        theirs, by_welch = warm(partial(with_welch, X, y))  # the peer's fastest way, for both
        for test, their_found in (("t", with_t(X, y)), ("welch", by_welch)):
            seconds, fit = warm(partial(ours.set_params(test=test).fit, X, y))
            found = f"{fit.get_support().sum()} found / sanssouci, {their_found} found"
            show(f"{load.__name__}, {test}, {found}", seconds, theirs)
    copula = ct.ClaytonCopula(1.7)
    critical = warm(lambda: ct.AdaptiveFDX(copula=copula).fit(np.ones(10**6)), 3)[0]
    million = warm(lambda: ct.adjusted_level(copula, m=10**6, q=0.05), 3)[0]
    show("critical values / level, at 10^6", critical, million)


def first_call():
    script = (
        "import numpy as np, copulatest as ct\n"
        "X = np.random.default_rng(0).normal(size=(40, 100))\n"
        "ct.SelectCopulaFdr(random_state=0).fit(X + X[:, :1], np.arange(40) % 2)"
    )
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "NUMBA_CACHE_DIR": folder}
        cold, cached = (
            timed(lambda: subprocess.check_call([sys.executable, "-c", script], env=env), 1)[0]
            for _ in range(2)
        )
    show("import and first fit, cached / compiling", cached, cold)


if __name__ == "__main__":
    run_jobs(welch, kendall, likelihood, level, max_t, options, saddlepoint, exceedance, first_call)
