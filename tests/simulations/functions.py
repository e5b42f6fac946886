"""The FDR and power of a user's functions: python -m tests.simulations.functions [NAME ...]

Beside each rule stands SelectFdr, on the function's own p-values or else on those of f_classif.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.feature_selection import SelectFdr, chi2, f_classif, mutual_info_classif

import copulatest as ct
from tests import functions
from tests.laws import fdp, standard_error

SHARES, RULES = (0, 0.1, 0.5), ("linear", "two-stage", "storey")
BATCHES = np.arange(40) // 20


def overdispersed(rng, real):
    X, y = functions.counts(rng, real)
    return rng.poisson((X + 1) * rng.gamma(10, 0.1, (30, 1))), y


def in_batches(rng, real):
    """The classes are unevenly spread over two batches, which shift every twentieth feature."""
    y = np.arange(40) % 20 < np.where(BATCHES, 14, 6)
    shifts = 3 * np.outer(BATCHES, np.arange(len(real)) % 20 == 19)
    return rng.normal(size=(40, len(real))) + shifts + 2 * np.outer(y, real), y


def unequal_spread(rng, real):
    """The real features differ in spread alone. Every second null feature is binary.

    The score breaks ties by seeded noise, so with one y all studies would share its luck.
    """
    y = rng.permutation(150) % 2
    X = rng.normal(size=(150, len(real))) * (1 + 3 * np.outer(y, real))
    return np.where(~real & (np.arange(len(real)) % 2 == 1), X > 0, X), y


class Design(NamedTuple):
    make: Callable
    test: Callable
    peer: Callable | None = None
    groups: object = None
    m: int = 200
    n_permutations: int = 500
    n_studies: int = 200


DESIGNS = {
    "events": Design(functions.events, functions.two_proportions),
    "counts": Design(functions.counts, functions.poisson_rates),
    "overdispersed": Design(overdispersed, chi2),
    "survival": Design(functions.survival, functions.log_rank),
    "batches": Design(in_batches, f_classif, groups=BATCHES),
    "batches, 100 rows": Design(in_batches, f_classif, groups=BATCHES, n_permutations=100),
    "scores": Design(
        functions.with_factor, functions.correlation_score, f_classif, n_permutations=100
    ),
    "information": Design(
        unequal_spread, partial(mutual_info_classif, random_state=0), f_classif, None, 20, 100, 60
    ),
}


def study(design, share, seed):
    rng = np.random.default_rng([seed, int(100 * share)])
    X, y = design.make(rng, np.arange(design.m) < share * design.m)
    options = {"groups": design.groups, "n_permutations": design.n_permutations}
    with warnings.catch_warnings(action="ignore"):
        result = ct.permutation_pvalues(X, y, test=design.test, random_state=rng, **options)
        found = [ct.AdaptiveLSU(rule=rule).fit_predict(result) for rule in RULES]
        peer = SelectFdr(lambda X, _: (design.peer or design.test)(X, y))
        return [*found, peer.fit(1.0 * X, np.zeros(len(X))).get_support()]


if __name__ == "__main__":
    print("FDR ± its error (power) of", *RULES, "SelectFdr")
    for name in sys.argv[1:] or DESIGNS:
        design = DESIGNS[name]
        for share in SHARES:
            runs = (delayed(study)(design, share, seed) for seed in range(design.n_studies))
            real, cells = np.arange(design.m) < share * design.m, []
            for found in np.swapaxes(Parallel(-1)(runs), 0, 1):
                false, power = fdp(found, real), found[:, real].sum() / max(real.sum(), 1)
                cells.append(
                    f"{false.mean():.3f} ± {standard_error(false):.3f} ({power / len(found):.2f})"
                )
            print(name, share, *cells, sep=" | ", flush=True)
