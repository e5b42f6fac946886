"""Seeded cases for R's limma. To write its numbers again: python -m tests.studies.margins.limma"""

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

CONTRASTS = {"pair": {2: 1, 0: -1}, "weights": {0: -1, 1: 0.25, 2: 0.75}}

if __name__ == "__main__":
    from tests.simulations.datasets import run_r

    def line(name, found):
        rows = [[float(f"{value:.10g}") for value in column] for column in found[SHOWN].T]
        return f'  "{name}": {json.dumps(rows)}'

    lines = []
    for name in NAMES:
        X, y, _, nuisance, tested = case(name)
        script = f"""library(limma)
        fit <- eBayes(lmFit(t(X), design), trend={str(y is not None).upper()})
        table <- topTable(fit, coef=seq({nuisance.shape[1] + 1}, ncol(design)), number=Inf,
                          sort.by="none", confint={str(tested.shape[1] == 1).upper()})
        result <- table[, intersect(c("P.Value", "t", "F", "CI.L"), names(table))]"""
        lines.append(line(name, run_r(script, X=X, design=np.c_[nuisance, tested])))
    X, y, options, _, _ = case("f, covariate")
    for name, weights in CONTRASTS.items():
        script = """library(limma)
        fit <- eBayes(contrasts.fit(lmFit(t(X), design), weights), trend=TRUE)
        table <- topTable(fit, number=Inf, sort.by="none", confint=TRUE)
        result <- table[c("P.Value", "t", "CI.L")]"""
        design, column = (
            np.c_[np.eye(3)[y], options["covariates"]],
            [weights.get(k, 0) for k in range(4)],
        )
        lines.append(line(name, run_r(script, X=X, design=design, weights=column)))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
