"""Speed as a ratio beside a peer, in one run and after a warm-up.

Needs the `bench` extra, and R with Debian's r-bioc-multtest, which also holds the leukaemia data
of Golub et al. (1999). Run: python -m tests.benchmarks.peers [name ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import rcopula
import sanssouci
from scipy import stats

import copulatest as ct
from tests.laws import plain_step_up, standard_error

rng = np.random.default_rng(0)


def timed(call, repeats=5):
    """Return the median time and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return np.median(times), result


def warm(call):
    call()
    return timed(call)


def show(job, ours, theirs):
    print(f"{job}: ours {ours:.3f} s, beside {theirs:.3f} s, ratio {theirs / ours:.3g}", flush=True)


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


def golub():
    script = """
    suppressMessages(library(multtest)); data(golub)
    run <- function(B) mt.maxT(golub, golub.cl, test="t.equalvar", B=B)
    result <- run(100); seconds <- system.time(run(10000))[["elapsed"]]
    write.table(cbind(t(golub), golub.cl), "data", row.names=FALSE, col.names=FALSE)
    write(c(seconds, result$teststat[order(result$index)]), "result", 1)
    """
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        data, result = np.loadtxt(f"{folder}/data"), np.loadtxt(f"{folder}/result")
    X, y = data[:, :-1], data[:, -1]
    selector = ct.SelectCopulaFdr(n_permutations=10_000, n_jobs=2, random_state=0)
    seconds, _ = warm(lambda: selector.fit(X, y))
    np.testing.assert_allclose(selector.scores_, result[1:], atol=1e-4)
    show(f"Golub ({selector.get_support().sum()} found) / mt.maxT", seconds, result[0])
    both, _ = warm(lambda: selector.set_params(two_stage=True).fit(X, y))
    show(f"one stage / two stages ({selector.get_support().sum()} found)", seconds, both)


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
    for job in (welch, kendall, likelihood, level, golub, first_call):
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            job()
