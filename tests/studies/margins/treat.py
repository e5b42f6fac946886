"""Seeded data for limma's treat. To renew its numbers: python -m tests.studies.margins.treat"""

import json
from pathlib import Path

import numpy as np

from tests.simulations.scenarios import genes

FILE, SIZE = Path(__file__).with_name("treat.json"), 0.585
NAMES = ["two classes", "contrast with a covariate"]
IN_R = f"""library(limma)
fit <- treat(contrasts.fit(lmFit(t(X), Z), weights), lfc={SIZE}, trend=TRUE)
result <- rbind(fit$p.value[, 1], fit$t[, 1])"""


def case(name):
    rng = np.random.default_rng(0)
    y = np.arange(12) % (2 if name == "two classes" else 3)
    X = genes(0.2)(12, rng) + np.outer(y, rng.normal(0, 1.5, 300))
    return (
        X,
        y,
        {} if name == "two classes" else {"contrast": (2, 0), "covariates": rng.normal(size=12)},
    )


def numbers(pvalues, statistics):
    return [*pvalues[::25], *statistics[::25], np.log(pvalues).sum()]


if __name__ == "__main__":
    from tests.simulations.datasets import run_r

    found = {}
    for name in NAMES:
        X, y, options = case(name)
        Z = np.c_[np.eye(y.max() + 1)[y], options.get("covariates", np.empty((12, 0)))]
        weights = [-1, 0, 1, 0] if options else [-1, 1]
        found[name] = [
            float(f"{each:.10g}") for each in numbers(*run_r(IN_R, X=X, Z=Z, weights=weights))
        ]
    FILE.write_text(json.dumps(found) + "\n")
