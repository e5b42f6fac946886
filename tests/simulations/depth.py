"""`compare(counts=True)` beside voom and edgeR's quasi-likelihood test, at unequal depths.

Needs R with Debian's r-bioc-edger, and COPULATEST_DATA; see datasets.py.
Run: python -m tests.simulations.depth FOLDER [words in the names of the studies to run]
Finished studies are kept in the folder, so that a run can be resumed. It takes an hour of CPU.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.linalg import null_space

import copulatest as ct
from tests.laws import standard_error
from tests.simulations.datasets import run_r
from tests.simulations.depth_designs import STUDIES

Q, PRECISION, N_PERMUTATIONS = 0.05, 0.01, 1000
FEWEST_WITHOUT_EFFECTS, PEER_RUNS = 150, 30
# The last column of Z is tested. A feature that the filter drops has the p-value 1.
PEERS = """library(edgeR); last <- ncol(Z)
result <- do.call(rbind, lapply(seq(0, nrow(X) - 1, nrow(Z)), function(start) {
    counts <- t(X[start + seq_len(nrow(Z)), ])
    kept <- if (prevalence > 0) rowMeans(counts > 0) >= prevalence[1] else
        if (any(y %% 1 != 0)) filterByExpr(counts, Z) else filterByExpr(counts, group=y[, 1])
    data <- calcNormFactors(DGEList(counts[kept, ]))
    by_voom <- eBayes(lmFit(voom(data, Z), Z))$p.value[, last]
    by_edger <- glmQLFTest(glmQLFit(estimateDisp(data, Z, tagwise=FALSE), Z))$table$PValue
    t(sapply(list(by_voom, by_edger), function(p) replace(rep(1, ncol(X)), kept, p.adjust(p,
    "BH"))))
}))"""


def ours(counts, y, options, truth):
    """Return what one study showed."""

    def compare(n_permutations):
        return ct.compare(counts, y, counts=True, n_permutations=n_permutations, **options)

    with warnings.catch_warnings(action="ignore", category=ct.CopulaTestWarning):
        # Without a discovery at 4 q none is possible, which spares most calibrations.
        found = None if truth.any() else compare(2)
        if found is None or ct.lsu(found.table.pvalue, 4 * Q).any():
            found = compare(N_PERMUTATIONS)
    table = found.table.assign(truth=truth).dropna(subset="pvalue")
    real = table[table.truth.abs() > 0]
    return {
        **score(table.rejected.to_numpy(), table.truth.to_numpy()),
        "common depth": found.selector().test_ == "counts",
        "effect over truth": (real.effect / real.truth).mean(),
        "coverage": real.truth.between(real.ci_low, real.ci_high).mean(),
    }


def score(rejected, truth):
    true = np.sum(rejected & (truth != 0))
    return {"FDR": (rejected.sum() - true) / max(rejected.sum(), 1), "found": true}


def model_matrix(y, options):
    if "contrast" in options:
        weights = dict(zip(options["contrast"], (1, -1), strict=False))
        weights = options["contrast"] if isinstance(options["contrast"], dict) else weights
        contrast = np.array([weights.get(label, 0) for label in range(y.max() + 1)])
        return np.c_[null_space([contrast]), contrast][y]
    blocks = options.get("subjects", np.zeros(len(y), dtype=int))
    covariates = options.get("covariates", np.empty((len(y), 0)))
    return np.c_[np.eye(blocks.max() + 1)[blocks], covariates, y]


def peers(studies):
    _, y, options, _ = studies[0]
    adjusted = run_r(
        PEERS,
        X=np.vstack([each[0] for each in studies]),
        Z=model_matrix(y, options),
        y=y,
        prevalence=[options.get("min_prevalence", 0)],
    ).reshape(len(studies), 2, -1)
    found = {}
    for i, tool in enumerate(["voom", "edgeR"]):
        scores = pd.DataFrame(
            score(p[i] <= Q, each[3]) for p, each in zip(adjusted, studies, strict=True)
        )
        found |= {f"{tool} {name}": value for name, value in scores.mean().items()}
        found[f"{tool} error"] = standard_error(scores.FDR)
    return found


def run(folder, name):
    """Add runs until our FDR has a small enough error. The peers get the first runs."""
    seed = zlib.crc32(name.encode())
    if not (file := folder / f"{seed}.json").exists():
        rng = np.random.default_rng(seed)
        first = [STUDIES[name](rng) for _ in range(PEER_RUNS)]
        runs = [ours(*each) for each in first]
        fewest = PEER_RUNS if first[0][3].any() else FEWEST_WITHOUT_EFFECTS
        while len(runs) < fewest or standard_error([each["FDR"] for each in runs]) > PRECISION:
            runs += [ours(*STUDIES[name](rng)) for _ in range(10)]
        runs = pd.DataFrame(runs)
        found = {"study": name, "runs": len(runs), "error": standard_error(runs.FDR), **runs.mean()}
        found["found in the peers' runs"] = runs.found[:PEER_RUNS].mean()
        pd.Series(found | peers(first)).to_json(file)
    return pd.read_json(file, typ="series")


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    names = [name for name in STUDIES if all(word in name for word in sys.argv[2:])]
    results = pd.DataFrame(Parallel(-1)(delayed(run)(folder, name) for name in names)).round(3)
    results.to_csv(folder / "depth.csv", index=False)
    print(results.to_string(index=False))
