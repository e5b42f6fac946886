"""The FDR and the power from X and y through to the selection, beside statsmodels.

Run: python -m tests.studies.validity [repetitions]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.stats.multitest import multipletests

from copulatest import SelectCopulaFdr, lsu, permutation_pvalues

Q, M, N_PERMUTATIONS = 0.05, 60, 2000
DESIGNS = [
    "t", "welch", "wilcoxon", "f", "correlation", "one-sample", "covariates", "paired", "bootstrap",
]  # fmt: skip
SIZES = [8, 30, 200]
NOISES = ["independent", "block", "autoregressive", "one-factor"]
TAILS = ["normal", "heavy", "unequal"]
# The share of real effects, and their size in standard errors.
EFFECTS = {
    "none": (0, 0),
    "10 % weak": (0.1, 2.5),
    "10 % strong": (0.1, 5),
    "50 % weak": (0.5, 2.5),
    "50 % strong": (0.5, 5),
}
PEERS = {"BH": "fdr_bh", "BY": "fdr_by", "BKY": "fdr_tsbky"}
RULES = ["ours", "two-stage", "empirical"]
METHODS = [*RULES, *PEERS]


def noise_matrix(n, noise, tails, rng):
    index = np.arange(M)
    correlation = {
        "independent": np.zeros((M, M)),
        "block": 0.8 * (index[:, None] // 15 == index // 15),
        "autoregressive": 0.9 ** np.abs(index[:, None] - index),
        "one-factor": np.full((M, M), 0.7),
    }[noise]
    np.fill_diagonal(correlation, 1)
    draws = rng.standard_t(3, (n, M)) / 3**0.5 if tails == "heavy" else rng.normal(size=(n, M))
    if tails == "unequal":
        draws[1::2] *= 2
    return draws @ np.linalg.cholesky(correlation).T


def layout(design, n, rng):
    """Return y, the pattern of an effect, a nuisance signal, and the design's arguments."""
    y, nuisance, extra = np.arange(n) % 2, np.zeros(n), {}
    if design == "one-sample":
        return None, np.ones(n), nuisance, extra
    if design == "f":
        y = np.arange(n) % 3
    elif design == "correlation":
        y = rng.normal(size=n)
    elif design == "covariates":
        nuisance = rng.normal(size=n) + 0.5 * y
        extra = {"covariates": nuisance}
    elif design == "paired":
        extra = {"groups": np.arange(n) // 2}
        nuisance = rng.normal(size=n)[extra["groups"]]
    return y, y / y.std(), nuisance, extra


def repetition(design, n, noise, tails, rng):
    """Yield one record for each kind of effect.

    The calibration sees residuals only, which no effect changes, so one fit serves them all.
    """
    y, pattern, nuisance, extra = layout(design, n, rng)
    base = noise_matrix(n, noise, tails, rng) + nuisance[:, None]
    test = design if design in ("welch", "wilcoxon") else "auto"
    resampling = "bootstrap" if design == "bootstrap" else "permutation"
    selector = SelectCopulaFdr(
        Q, two_stage=True, test=test, resampling=resampling,
        n_permutations=N_PERMUTATIONS, random_state=rng,
    )  # fmt: skip
    procedure = selector.fit(base, y, **extra).procedure_
    cap = procedure.guard_estimates_.cap()
    level = min(procedure.q_model_, cap)  # the one-stage rule's
    for name, (share, size) in EFFECTS.items():
        real = rng.permutation(M) < share * M
        X = base + np.outer(pattern, real) * size / n**0.5
        p = permutation_pvalues(X, y, test=test, n_permutations=1, random_state=0, **extra).observed
        decisions = {
            "ours": lsu(p, level),
            "two-stage": procedure.predict(p),
            "empirical": lsu(p, cap),
        }
        decisions |= {peer: multipletests(p, Q, method)[0] for peer, method in PEERS.items()}
        record = dict(design=design, n=n, noise=noise, tails=tails, effects=name, level=level)
        for method, rejected in decisions.items():
            record[f"FDR {method}"] = rejected[~real].sum() / max(rejected.sum(), 1)
            record[f"power {method}"] = rejected[real].mean() if share else np.nan
        yield record


def run_cell(cell, repetitions, seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return [record for _ in range(repetitions) for record in repetition(*cell, rng)]


def table(records, by, measure):
    """Return means and standard errors as Markdown."""
    columns = [f"{measure} {method}" for method in METHODS]
    lines = [[*by, "level", *METHODS], ["---"] * (len(by) + 1 + len(METHODS))]
    for key, part in records.groupby(by, sort=False):
        cells = [f"{part[c].mean():.3f} ({1000 * part[c].sem():.0f})" for c in columns]
        lines.append([*map(str, key), f"{part.level.mean():.4f}", *cells])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def exceedances(records, by):
    """Return the groups where a rule exceeds q by three standard errors and BH by as many."""
    found = []
    for key, part in records.groupby(by):
        for method in RULES:
            ours, gap = part[f"FDR {method}"], part[f"FDR {method}"] - part["FDR BH"]
            if ours.mean() > Q + 3 * ours.sem() and gap.mean() > 3 * gap.sem():
                found.append((*key, method, round(ours.mean(), 3), round(gap.mean(), 3)))
    return found


def main(repetitions):
    cells = list(itertools.product(DESIGNS, SIZES, NOISES, TAILS))
    parts = Parallel(n_jobs=-1)(
        delayed(run_cell)(cell, repetitions, seed) for seed, cell in enumerate(cells)
    )
    records = pd.DataFrame(itertools.chain(*parts))
    # Each row of a table holds one kind of effect, so its records are independent.
    null, sparse = (records[records.effects == name] for name in ("none", "10 % weak"))
    print(table(records, ["noise", "effects"], "FDR"), end="\n\n")
    print(table(records[records.effects != "none"], ["noise", "effects"], "power"), end="\n\n")
    print(table(null, ["design", "n"], "FDR"), end="\n\n")
    print(table(null, ["tails"], "FDR"), end="\n\n")
    print(table(sparse, ["design"], "power"), end="\n\n")
    for by in (["design", "n"], ["design", "noise"], ["design", "tails"], ["n", "noise", "tails"]):
        print("Above both q and BH, by", by, exceedances(records, [*by, "effects"]))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 15)
