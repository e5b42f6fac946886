"""Discoveries on real data beside the usual tools, and each one's false alarms on shuffled labels.

It first shows where the gain comes from, by adding one part of the method after another.
Needs R with Debian's r-bioc-limma, r-bioc-qvalue, r-bioc-multtest, r-bioc-all and
r-bioc-bladderbatch.
Run: python -m tests.simulations.discoveries [shuffles]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from statsmodels.stats.multitest import multipletests

import copulatest as ct
from tests.simulations import datasets
from tests.simulations.methods import METHODS
from tests.simulations.validity import Q, decide

DATA = {"Coffee": datasets.coffee, "Golub": datasets.golub, "Bladder": datasets.bladder}
OURS = ["default", "recommended"]
STEPS = {
    "the copula's level": {},
    "the margins": {"margins": "auto"},
    "Storey's rule": {"margins": "auto", "rule": "storey"},
    "the weights": METHODS["recommended"],
}
# qvalue fails where its estimate of the share of true nulls does; it then takes that share for 1.
IN_R = f"""library(limma); library(qvalue); X <- t(X)
result <- t(sapply(seq_len(nrow(labels)), function(i) {{
    fit <- lmFit(X, cbind(1, labels[i, ]))
    moderated <- eBayes(fit, trend=TRUE)$p.value[, 2]
    t <- fit$coefficients[, 2] / fit$stdev.unscaled[, 2] / fit$sigma
    p <- 2 * pt(-abs(t), fit$df.residual)
    q <- tryCatch(qvalue(p, lfdr.out=FALSE)$qvalues, error=function(e) p.adjust(p, "BH"))
    c(sum(p.adjust(moderated, "BH") <= {Q}), sum(q <= {Q}))
}}))"""


def count(X, y, seed):
    """Return how many each of the Python tools finds."""
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    p = stats.ttest_ind(X[y == 1], X[y == 0]).pvalue
    found = {name: multipletests(p, Q, f"fdr_{name}")[0].sum() for name in ("bh", "tsbky")}
    for name in OURS:
        if seed:  # a shuffle, with the validity study's settings
            found[name] = decide(name, X, y, {}, {}, seed).sum()
        else:
            selector = ct.SelectCopulaFdr(Q, random_state=0, **METHODS[name])
            found[name] = selector.fit(X, y).get_support().sum()
    return found


def steps():
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    columns = {}
    for name, load in (DATA | {"ALL": datasets.leukaemia}).items():
        X, y = load()
        fits = {
            step: ct.SelectCopulaFdr(Q, random_state=0, **options).fit(X, y)
            for step, options in STEPS.items()
        }
        first = fits["the copula's level"]
        columns[name] = {
            "Kendall's tau": first.procedure_.estimator_.tau_,
            "level of the copula alone": first.procedure_.q_model_,
            "level with the guard": first.q_adjusted_,
            "corrected": first.margins_corrected_,
            "Benjamini-Hochberg": ct.lsu(first.pvalues_, Q).sum(),
            **{step: fit.get_support().sum() for step, fit in fits.items()},
        }
    print(pd.DataFrame(columns).to_string(), flush=True)


def main(n_shuffles):
    for name, load in DATA.items():
        X, y = load()
        labels = np.vstack(
            [y, np.random.default_rng(0).permuted(np.tile(y, (n_shuffles, 1)), axis=1)]
        )
        table = pd.DataFrame(
            Parallel(-1)(delayed(count)(X, each, i) for i, each in enumerate(labels))
        )
        table[["limma", "qvalue"]] = datasets.run_r(IN_R, X=X, labels=labels).astype(int)
        alarms = (table[1:] > 0).mean()
        cells = [f"{tool} {table[tool][0]:,} ({alarms[tool]:.3f})" for tool in table]
        print(f"{name}, {len(X)} x {X.shape[1]:,}:", ", ".join(cells), flush=True)


if __name__ == "__main__":
    steps()
    if n_shuffles := int(sys.argv[1]) if len(sys.argv) > 1 else 200:
        main(n_shuffles)
