"""Seeded cases for R's limma. To write its numbers again: python -m tests.margins.limma"""

import json
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("limma.json")
SHOWN = slice(None, None, 7)


def case(name):
    """Return X, y, the design's arguments, and the nuisance and tested regressors for limma."""
    rng, n = np.random.default_rng(0), 12
    m = {"few features": 12, "five features": 5}.get(name, 60)
    means, age, pairs = rng.uniform(2, 12, m), rng.normal(size=n), np.arange(n) // 2
    spread = 1 if "alike" in name else np.exp(0.4 * rng.normal(size=m) - means / 8)
    y = {"f": np.arange(n) % 3, "correlation": rng.normal(size=n)}.get(
        name.split(",")[0], np.arange(n) % 2
    )
    noise = rng.normal(size=(n, m))
    if "alike" in name:  # variances that differ less than by chance, so that d0 is infinite
        noise /= noise.std(axis=0)
    X = spread * noise + np.outer(y, np.arange(m) % 4 == 0)
    if name.startswith("one-sample"):
        return X, None, {}, np.empty((n, 0)), np.ones((n, 1))
    X += means
    nuisance, options = np.ones((n, 1)), {}
    if "covariate" in name:
        nuisance, options = np.c_[nuisance, age], {"covariates": age}
    if name == "pairs":
        nuisance, options = np.eye(n // 2)[pairs], {"groups": pairs}
    if name == "gaps":
        X[rng.random(X.shape) < 0.1] = np.nan
    if name == "no variance":
        X[:, 0] = 5 + y
    return X, y, options, nuisance, np.eye(3)[y][:, 1:] if name[:2] in ("f", "f,") else y[:, None]


NAMES = [
    "t", "t, covariate", "t, alike", "f", "f, covariate", "f, alike", "correlation", "one-sample",
    "one-sample, alike", "pairs", "gaps", "no variance", "few features", "five features",
]  # fmt: skip

if __name__ == "__main__":
    from tests.studies.datasets import run_r

    lines = []
    for name in NAMES:
        X, y, _, nuisance, tested = case(name)
        script = f"""library(limma)
        fit <- eBayes(lmFit(t(X), design), trend={str(y is not None).upper()})
        table <- topTable(fit, coef=seq({nuisance.shape[1] + 1}, ncol(design)), number=Inf,
                          sort.by="none", confint={str(tested.shape[1] == 1).upper()})
        result <- table[, intersect(c("P.Value", "t", "F", "CI.L"), names(table))]"""
        found = run_r(script, X=X, design=np.c_[nuisance, tested])[SHOWN]
        rows = [[float(f"{value:.10g}") for value in column] for column in found.T]
        lines.append(f'  "{name}": {json.dumps(rows)}')
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
