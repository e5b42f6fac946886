"""`compare` beside limma on real counts and intensities, where it is known what is null.

Unequal depths are the subject of depth.py.
Needs R with Debian's r-bioc-edger, and COPULATEST_DATA; see datasets.py.
Run: python -m tests.simulations.counts [splits]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import copulatest as ct
from tests.laws import standard_error
from tests.simulations import datasets

Q = 0.05
# The studies lie one below the other. A dropped gene has the p-value 1.
LIMMA_ON_COUNTS = """library(edgeR); y <- y[, 1]
result <- t(sapply(seq(0, nrow(X) - 1, length(y)), function(start) {
    counts <- t(X[start + seq_along(y), ]); kept <- filterByExpr(counts, group=y)
    values <- cpm(calcNormFactors(DGEList(counts[kept, ])), log=TRUE)
    fit <- eBayes(lmFit(values, cbind(1, y)), trend=TRUE)
    replace(rep(1, ncol(X)), kept, p.adjust(fit$p.value[, 2], "BH"))
}))"""
LIMMA = """library(limma)
result <- p.adjust(eBayes(lmFit(t(X), cbind(1, y)), trend=TRUE)$p.value[, 2], "BH")"""


def split(size, share, rng):
    """Split one strain, and halve a `share` of genes on either side."""
    table = datasets.yeast()
    strain = table[table.strain == rng.choice(table.strain.unique())].iloc[:, 1:].to_numpy()
    counts, y = rng.permutation(strain)[: 2 * size], np.arange(2 * size) % 2
    real = rng.random(counts.shape[1]) < share
    halved = real & (y[:, None] == rng.integers(2, size=len(real)))
    return rng.binomial(counts, 1 / (1 + halved)), y, real


def ours(X, y, **options):
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    return ct.compare(X, y, q=Q, **options).table.rejected.to_numpy()


def decide(counts, y):
    # Without a discovery at 4 q none is possible, which spares most calibrations.
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    if not ct.lsu(ct.compare(counts, y, counts=True, n_permutations=2).table.pvalue, 4 * Q).any():
        return np.zeros(counts.shape[1], dtype=bool)
    return ours(counts, y, counts=True, n_permutations=1000)


def yeast(n_splits):
    for share, size in product((0, 0.1), (3, 5, 10)):
        rng = np.random.default_rng([size, 1, int(10 * share)])
        counts, y, real = zip(
            *(split(size, share, rng) for _ in range(n_splits // (4 if share else 1))),
            strict=True,
        )
        found = {
            "compare": np.array(Parallel(-1)(delayed(decide)(each, y[0]) for each in counts)),
            "limma": datasets.run_r(LIMMA_ON_COUNTS, X=np.vstack(counts), y=y[0]) <= Q,
        }
        cells = []
        for tool, rejected in found.items():
            true = np.sum(rejected & real, axis=1)
            fdp = (rejected.sum(axis=1) - true) / np.maximum(rejected.sum(axis=1), 1)
            cells.append(
                f"{tool} {fdp.mean():.3f} +- {standard_error(fdp):.3f}, {true.mean():.0f} true"
            )
        print(f"{share:.0%} real, {size} a class:", "; ".join(cells), flush=True)


def ups1():
    table, rows = datasets.ups1(), []
    values = np.log2(table.iloc[:, 1:].replace(0, np.nan))
    values = values.sub((values - values.median()).median(axis=1), axis=0)
    amounts = sorted(table.amol.unique())
    for low, high in zip(amounts, amounts[2:], strict=False):
        own = table.amol.isin([low, high])
        X, y = values[own], table.amol[own] == high
        X = X.loc[:, X.notna().any()]  # limma's trend fails on a protein without any value
        real = X.columns.str.startswith("ups")
        found = {"compare": ours(X, y), "limma": datasets.run_r(LIMMA, X=X, y=y)[:, 0] <= Q}
        counts = {
            f"{tool} {kind}": np.sum(each & mask)
            for tool, each in found.items()
            for kind, mask in (("true", real), ("false", ~real))
        }
        rows.append(pd.Series(counts, name=f"{high} against {low} amol"))
    print(pd.DataFrame([*rows, sum(rows).rename("all")]).to_string())


if __name__ == "__main__":
    ups1()
    yeast(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
