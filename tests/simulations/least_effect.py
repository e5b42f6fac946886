"""The FDR of `min_effect` with every true null at the threshold, and of `overall_qvalue`.

Run: python -m tests.simulations.least_effect [words in the names of the studies to run]
"""

import sys
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import copulatest as ct
from tests.laws import standard_error
from tests.simulations.depth_designs import microbes, simulated, two
from tests.simulations.scenarios import genes, log_normal

Q, PRECISION, FEWEST, M = 0.05, 0.01, 60, 300


def fdp(rejected, real):
    return np.sum(rejected & ~real) / max(rejected.sum(), 1)


def at_the_threshold(sizes, noise, signs, share, rng, alternative="two-sided"):
    """A `share` of the effects lie five errors beyond the threshold, and the rest on it."""
    y, real, X = two(*sizes), np.arange(M) < share * M, noise(sum(sizes), rng)
    beyond = 5 * X.std(axis=0) * np.sqrt(1 / sizes[0] + 1 / sizes[1]) * real
    X += np.outer(y, np.resize(signs, M) * (2 + beyond))
    return decide(X, y, real, min_effect=2, alternative=alternative)


def counts(depth, share, rng):
    """Most genes must not change, so a third lie at the threshold and the others at 0."""
    y, real = two(6, 6), np.arange(M) < share * M
    logs = np.log(2) * (np.arange(M) < M / 3) * (1 + 1.5 * real) * (-1) ** np.arange(M)
    X = simulated(rng.normal(5, 1, M) + np.outer(y - 0.5, logs) + np.log(depth) * y[:, None], rng)
    return decide(X, y, real, min_effect=1, counts=True)


def sparse_microbes(rng):
    X, y, options = microbes(two(15, 15), 1 / 3, rng, M)
    return decide(X, y, np.zeros(M, bool), min_effect=0.5, counts=True, **options)


def decide(X, y, real, **options):
    # Without a discovery at 4 q none is possible, which spares most calibrations.
    table = None if real.any() else ct.compare(X, y, n_permutations=2, **options).table
    if table is None or ct.lsu(table.pvalue, 4 * Q).any():
        table = ct.compare(X, y, n_permutations=1000, **options).table
    rejected = table.rejected.to_numpy()
    return {"FDR": fdp(rejected, real), "power": rejected[real].mean() if real.any() else np.nan}


def twenty_lists(rng):
    """One list of twenty has five real effects."""
    y, by, real = np.arange(400) % 2, np.arange(400) // 20, np.arange(20 * 50) < 5
    X = rng.normal(size=(400, 50)) + 3 * np.outer(y * (by == 0), real[:50])
    table = ct.compare(X, y, by=by, n_permutations=200).table
    overall = (table.overall_qvalue <= Q).to_numpy()
    by_list = fdp((table.qvalue <= Q).to_numpy(), real)
    return {"FDR": fdp(overall, real), "power": overall[real].mean(), "FDR by qvalue": by_list}


DATA = {
    "10 against 10": ((10, 10), genes(0)),
    "10 against 10, common factor": ((10, 10), genes(0.5)),
    "3 against 3, common factor": ((3, 3), genes(0.5)),
    "log-normal, 50 against 5": ((50, 5), log_normal),
}
WAYS = {
    "nulls on both sides": ([1, -1], {}),
    "nulls on one side": ([1], {}),
    "one-sided test": ([1], {"alternative": "greater"}),
}
STUDIES = {
    **{
        f"{data}; {way}; {share:.0%} real": partial(
            at_the_threshold, *DATA[data], signs, share, **options
        )
        for data in DATA
        for way, (signs, options) in WAYS.items()
        for share in (0, 0.2)
    },
    **{
        f"counts, {name}; {share:.0%} real": partial(counts, depth, share)
        for name, depth in (("equal depth", 1), ("one side at a tenth", 0.1))
        for share in (0, 0.1)
    },
    "counts of microbes, one side at a third; 0% real": sparse_microbes,
    "overall_qvalue, one list of twenty with effects": twenty_lists,
}


def run(name):
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    rng, runs = np.random.default_rng(zlib.crc32(name.encode())), []
    fewest = 200 if name.endswith(" 0% real") else FEWEST
    # No rate needs an error below a tenth of itself.
    while len(runs) < fewest or standard_error(rates := [each["FDR"] for each in runs]) > max(
        PRECISION, np.mean(rates) / 10
    ):
        runs.append(STUDIES[name](rng))
    runs = pd.DataFrame(runs)
    return {"study": name, "runs": len(runs), "error": standard_error(runs.FDR), **runs.mean()}


if __name__ == "__main__":
    names = [name for name in STUDIES if all(word in name for word in sys.argv[1:])]
    print(pd.DataFrame(Parallel(-1)(map(delayed(run), names))).round(3).to_string(index=False))
