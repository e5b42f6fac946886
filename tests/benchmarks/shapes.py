"""Many samples, sparse data and many groups: each job beside a simpler one, on one core.

Needs the `bench` extra. Run: python -m tests.benchmarks.shapes [name ...]
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import copulatest as ct
from copulatest.copulas import FAMILIES
from tests.benchmarks.timing import run_jobs, show, timed, warm

rng = np.random.default_rng(0)


def fit(X, y, groups=None, repeats=3, **options):
    """Return the time of a fit, after a small one that compiles."""
    selector = ct.SelectCopulaFdr(random_state=0, **options)
    ct.SelectCopulaFdr(**{**options, "n_permutations": 64}).fit(X[:, :20], y, groups=groups)
    return timed(lambda: selector.fit(X, y, groups=groups), repeats)[0]


def cells():
    X = sparse.random_array((12_000, 3000), density=0.06, format="csr", rng=rng)
    X.data = np.log1p(rng.geometric(0.5, X.nnz))
    return X, np.arange(12_000) % 2


def sparse_matrix():
    X, y = cells()
    labels = rng.permuted(np.tile(1.0 * y[:, None], 50), axis=0)
    columns = sparse.csr_array(X.T)
    bare = 100 * warm(lambda: columns @ labels)[0]  # in slices, which is faster than all at once
    for options in ({}, {"test": "welch"}, {"test": "wilcoxon"}, {"margins": "permutation"}):
        show(f"sparse {options} / bare product", fit(X, y, repeats=1, **options), bare)


def beside_scanpy():
    import scanpy

    X, y = cells()
    names = [str(cell) for cell in range(len(y))]
    data = scanpy.AnnData(
        sparse.csr_matrix(X), pd.DataFrame({"y": pd.Categorical(y.astype(str))}, names)
    )
    theirs = warm(lambda: scanpy.tl.rank_genes_groups(data, "y", reference="0", method="t-test"))[0]
    show("sparse, Welch / scanpy without resampling", fit(X, y, test="welch", repeats=1), theirs)


def pairs():
    def paired(n_pairs, missing=0.0):
        X = rng.normal(size=(2 * n_pairs, 1000))
        X[rng.random(X.shape) < missing] = np.nan
        return fit(X, np.arange(len(X)) % 2, np.arange(len(X)) // 2)

    show("150 pairs, 2 % NaN / none", paired(150, 0.02), paired(150))
    few = paired(300)
    show("3,000 pairs / 300", paired(3000), few)
    show("10,000 pairs / 300", paired(10_000), few)


def samples():
    for test in ("t", "welch", "wilcoxon", "f", "correlation", "one-sample"):
        seconds = []
        for n in (20_000, 2000):
            outcomes = {
                "f": np.arange(n) % 3,
                "correlation": rng.normal(size=n),
                "one-sample": None,
            }
            X, y = rng.normal(size=(n, 500)), outcomes.get(test, np.arange(n) % 2)
            seconds.append(fit(X, y, test=test, repeats=1 if n > 2000 else 3))
        show(f"{test}, 20,000 samples / 2,000", *seconds)


def classes():
    X = rng.normal(size=(2000, 500))
    show("100 classes / 3", *(fit(X, np.arange(2000) % k, repeats=1) for k in (100, 3)))


def likelihood():
    seconds, P = {}, ct.ClaytonCopula(0.6).sample(200, 5000, 0)  # not the others' own law
    for name in FAMILIES:
        ct.MLCopula(name).fit(P[:, :50])
        seconds[name] = timed(partial(ct.MLCopula(name).fit, P), 1)[0]  # before any table is cached
    slowest = max(seconds, key=seconds.get)
    show(f"MLCopula, {slowest} / clayton", seconds[slowest], seconds["clayton"])


if __name__ == "__main__":
    with threadpool_limits(1):
        run_jobs(sparse_matrix, beside_scanpy, pairs, samples, classes, likelihood)
