"""How much of the copula's rise the guard leaves, when the null rows truly follow that copula.

Run: python -m tests.simulations.guard_rows [seeds]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import copulatest as ct

Q, M = 0.05, 100
COPULAS = {"clayton": ct.ClaytonCopula(1.7), "gumbel": ct.GumbelCopula(3)}
ROWS = 500, 1000, 2000, 5000, 10_000, 20_000


def levels(family, n_rows, seed):
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    test = ct.AdaptiveLSU(Q, copula=family).fit(COPULAS[family].sample(n_rows, M, seed))
    kept = (test.q_adjusted_ - Q) / (test.q_model_ - Q)
    return {
        "family": family,
        "rows": n_rows,
        "level without the guard": test.q_model_,
        "level with it": test.q_adjusted_,
        "share of the rise kept": kept,
        "fits in which it cost nothing": np.isclose(kept, 1),
    }


if __name__ == "__main__":
    cases = product(COPULAS, ROWS, range(int(sys.argv[1]) if len(sys.argv) > 1 else 20))
    table = pd.DataFrame(Parallel(-1)(delayed(levels)(*case) for case in cases))
    print(table.groupby(["family", "rows"]).mean().round(4).to_string())
