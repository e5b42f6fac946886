"""Speed as a ratio beside a peer, in one run, on one core and after a warm-up.

Needs the `bench` extra, and R with Debian's r-bioc-limma, r-bioc-multtest and r-bioc-all.
Run: OMP_NUM_THREADS=1 python -m tests.benchmarks.peers [name ...]
"""

from functools import partial

import numpy as np
import rcopula
import sanssouci

import copulatest as ct
from tests.benchmarks.timing import run_jobs, show, timed, warm
from tests.simulations import datasets

B = 5000
IN_R = f"""library(limma); library(multtest); X <- t(X); y <- y[, 1]
by_limma <- function() topTable(eBayes(lmFit(X, cbind(1, y)), trend=TRUE), 2, Inf)
by_max_t <- function(B) mt.maxT(X, y, test="t.equalvar", B=B)
first <- list(by_limma(), by_max_t(10))
result <- c(system.time(by_limma())[["elapsed"]], system.time(by_max_t({B}))[["elapsed"]])"""


def whole_jobs():
    def by_sanssouci(X, y, size):
        null = sanssouci.get_permuted_p_values(X, y, size, sanssouci.row_welch_tests)
        p = np.sort(sanssouci.row_welch_tests(X, y)["p_value"].ravel())
        scale = np.quantile(sanssouci.get_pivotal_stats(null), 0.05)
        return sanssouci.curve_max_fp(p, sanssouci.linear_template(scale, len(p), len(p)))

    for load in (datasets.golub, datasets.leukaemia):
        X, y = load()
        ours = warm(partial(ct.compare, X, y, n_permutations=B), 3)[0]
        by_sanssouci(X, y, 10)
        theirs = (
            *datasets.run_r(IN_R, X=X, y=y).ravel(),
            timed(partial(by_sanssouci, X, y, B), 1)[0],
        )
        for peer, seconds in zip(("limma", "mt.maxT", "sanssouci"), theirs, strict=True):
            show(f"{load.__name__}, compare / {peer}", ours, seconds)


def options():
    def seconds(**choice):
        return warm(
            partial(ct.SelectCopulaFdr(random_state=0, **choice).fit, *datasets.golub()), 3
        )[0]

    default = seconds()
    for choice in (
        {"rule": "two-stage"},
        {"margins": "permutation"},
        {"margins": "moderated"},
        {"margins": "auto", "rule": "storey"},
    ):
        show(f"Golub {choice} / default", seconds(**choice), default)


def likelihood():
    P = ct.ClaytonCopula(1.7).sample(200, 10_000, 0)
    ours, fit = warm(partial(ct.MLCopula("clayton").fit, P))
    # rcopula's defaults do not finish here. Its own start takes time quadratic in the columns, and
    # its Nelder-Mead search asks for a log likelihood to 1e-10, which is below the rounding.
    settings = {"method": "ml", "start": [1.5], "optim_method": "L-BFGS-B"}
    theirs, result = warm(partial(rcopula.fit, rcopula.ClaytonCopula(dim=10_000), P, **settings), 3)
    np.testing.assert_allclose(fit.eta_, result.params, rtol=1e-4)
    show("MLCopula / rcopula", ours, theirs)


if __name__ == "__main__":
    run_jobs(whole_jobs, options, likelihood)
