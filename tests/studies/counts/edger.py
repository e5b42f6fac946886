"""Seeded counts for R's edgeR. To write its numbers again: python -m tests.studies.counts.edger"""

import json
from pathlib import Path

import numpy as np

FILE = Path(__file__).with_name("edger.json")
NAMES = [
    "classes",
    "no classes",
    "large classes",
    "fractions",
    "mostly zero",
    "two samples",
    "doses",
]
IN_R = """library(edgeR); counts <- t(X)
kept <- if (any(y %% 1 != 0)) filterByExpr(counts, design=cbind(1, y)) else
    filterByExpr(counts, group=if (length(y) > 1) y[, 1])
result <- rbind(which(kept), t(cpm(calcNormFactors(DGEList(counts[kept, ])), log=TRUE)))"""


def case(name):
    """Return counts and classes."""
    rng = np.random.default_rng(0)
    n = {"large classes": 31, "two samples": 2, "mostly zero": 16, "doses": 16}.get(name, 7)
    y = np.arange(n) % (8 if name == "mostly zero" else 2)
    means = np.exp(rng.normal(3, 2, 300) + 2 * np.outer(y == 1, rng.random(300) < 0.2))
    X = 1.0 * rng.poisson(means * rng.uniform(0.3, 2, (n, 1)) * rng.gamma(8, 1 / 8, (n, 300)))
    if name == "fractions":
        X *= rng.uniform(0.8, 1, X.shape)
    if name == "mostly zero":
        X *= rng.random(X.shape) < 0.15
    if name == "doses":
        y = np.repeat([0, 0.5, 1, 2.5], 4)
        X[np.arange(n)[:, None] < np.arange(300) % 16] = 0
    return X, None if name in ("no classes", "two samples") else y


def numbers(kept, values):
    return [len(kept), int(np.sum(kept)), *values.mean(axis=1)[:7], *values[0, ::40]]


if __name__ == "__main__":
    from tests.simulations.datasets import run_r

    lines = []
    for name in NAMES:
        X, y = case(name)
        found = run_r(IN_R, X=X, y=[0] if y is None else y)
        row = [float(f"{value:.10g}") for value in numbers(found[0] - 1, found[1:])]
        lines.append(f'  "{name}": {json.dumps(row)}')
    script = """library(edgeR); result <- sapply(90:109, function(size)
        filterByExpr(rbind(c(10, 10, 20), size - c(1, 0, 0)))[1])"""
    lines.append(f'  "ties": {json.dumps(run_r(script).ravel().astype(bool).tolist())}')
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
