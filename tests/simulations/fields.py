"""What the adjusted level gains on real fields and returns, beside simply doubling the level.

Needs eofs, netCDF4, linearmodels and COPULATEST_DATA. Run: python -m tests.simulations.fields
"""

import warnings

import numpy as np
import pandas as pd

import copulatest as ct
from tests.laws import standard_error
from tests.simulations import datasets
from tests.simulations.series import Q, scores
from tests.simulations.series_designs import index

RUNS = {0: 400, 0.2: 100}  # by the share of real effects
SERIES = {
    "Sea temperature": lambda: datasets.field("sst"),
    "Air pressure": lambda: datasets.field("z"),
    "Portfolios": datasets.portfolios,
}


def gains(name):
    """Test the fields for a trend, and the returns for a mean above that of a safe asset."""
    X, time = SERIES[name]()
    y = None if name == "Portfolios" else time
    linear = ct.SelectCopulaFdr(Q, random_state=0).fit(X, y, time=time)
    return {
        "shape": X.shape,
        "Kendall's tau": linear.procedure_.estimator_.tau_,
        "level": linear.q_adjusted_,
        "Benjamini-Hochberg": ct.lsu(linear.pvalues_, Q).sum(),
        "the copula's level": linear.get_support().sum(),
        "compare": ct.compare(X, y, time=time).table.rejected.sum(),
    }


def doubling(name, share):
    """Test against an invented index, which real effects in a share of the features follow."""
    (X, time), rng, rows = SERIES[name](), np.random.default_rng(0), []
    n, m = X.shape
    for _ in range(RUNS[share]):
        y, real = index(n, 0.5, rng), np.roll(np.arange(m) < share * m, rng.integers(m))
        values = X + np.outer(y, 4 * X.std(axis=0) / np.sqrt(n) * real)
        p = ct.bootstrap_pvalues(values, y, time=time, n_resamples=1).observed
        ours = ct.lsu(p, 4 * Q)  # without a discovery here, none is possible
        if ours.any():
            selector = ct.SelectCopulaFdr(Q, n_permutations=2000, random_state=0)
            ours = selector.fit(values, y, time=time).get_support()
        decisions = {"BH": ct.lsu(p, Q), "adjusted": ours, "doubled": ct.lsu(p, 2 * Q)}
        rows.append({k: v for each in decisions.items() for k, v in scores(*each, real).items()})
    rows = pd.DataFrame(rows)
    return {
        "data": name,
        "share": share,
        **rows.mean(),
        "error": standard_error(rows["doubled FDR"]),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(pd.DataFrame({name: gains(name) for name in SERIES}).to_string(), flush=True)
    table = pd.DataFrame(doubling(name, share) for name in SERIES for share in RUNS)
    print(table.round(3).to_string(index=False))
