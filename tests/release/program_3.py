"""A program through all that release 0.3.0 added. Add to it, but never change what it does.

Run as a script, it stores its objects and their numbers in the folder that it is given.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import copulatest as ct

rng = np.random.default_rng(0)
M = 160
OBS = pd.DataFrame(
    {
        "arm": np.repeat(["drug", "placebo"], 24),
        "visit": np.tile([0, 1, 2], 16),
        "patient": np.repeat([f"p{i:02}" for i in range(16)], 3),
        "age": np.repeat(rng.normal(50, 9, 16), 3),
        "dose": np.tile(["none", "low", "high"], 16),
        "batch": np.tile(np.repeat(["a", "b"], 3), 8),
    }
)
DRUG, HIGH = (OBS.arm == "drug").to_numpy(), (OBS.dose == "high").to_numpy()
# Effects go both ways, and lie in the features with the highest means, which weights can learn.
EFFECTS = np.r_[np.linspace(2.6, 0.6, 50) * (-1) ** np.arange(50), np.zeros(M - 50)]
noise = rng.normal(size=(48, M)) + 0.4 * rng.normal(size=(48, 1))
noise += 0.5 * np.repeat(rng.normal(size=(16, M)), 3, axis=0)
signal = np.outer(DRUG + 1.5 * HIGH + 0.8 * DRUG * OBS.visit, EFFECTS)
X = pd.DataFrame(np.linspace(20, 4, M) + np.exp(0.2 * rng.normal(size=M)) * noise + signal)
X = X.add_prefix("gene ")
GAPS = X.mask(rng.random(X.shape) < 0.03)
RARE = np.arange(48) % 4 == 0
UNEQUAL = rng.normal(size=(48, M)) * (1 + 1.5 * RARE[:, None]) + 2 * np.outer(RARE, EFFECTS)
# Counts have equal depths, and as many genes rise as fall.
abundance = np.exp(np.r_[rng.normal(5.5, 0.6, M - 12), np.full(12, -1.0)])
shares = abundance * np.exp(np.outer(DRUG - 0.5, 0.4 * EFFECTS) + 0.25 * rng.normal(size=(48, M)))
COUNTS = pd.DataFrame(rng.poisson(shares), columns=X.columns)
PAIRED = pd.DataFrame(
    rng.poisson(abundance * np.exp(np.outer(HIGH - 0.5, 0.2 * EFFECTS) + 0.2 * noise)),
    columns=X.columns,
)
NULL = ct.ClaytonCopula(1.7).sample(1500, 12, random_state=0)
P = np.r_[0.0004, 0.002, 0.006, 0.011, 0.033, np.linspace(0.1, 0.9, 7)]
SETS = {"first": np.arange(M) < 30, "last": np.arange(M) >= 40}


def make_objects():
    def compare(values, y, **options):
        named = [each for each in OBS if each in str([y, options])]
        return ct.compare(pd.concat([OBS[named], values], axis=1), y, **options, **seeded)

    def select(values, y, design=None, **options):
        return ct.SelectCopulaFdr(**options, **seeded).fit(values, y, **(design or {}))

    seeded, ends = {"n_permutations": 600, "random_state": 0}, (OBS.visit != 1).to_numpy()
    patients, factors = {"subjects": OBS.patient}, OBS[["arm", "visit"]]
    with warnings.catch_warnings(action="ignore", category=ct.CopulaTestWarning):
        return {
            "two classes": compare(X, "arm"),
            "one side": compare(X, "arm", alternative="less", q=0.1),
            "any class": compare(GAPS, "dose"),
            "trend": ct.compare(X, OBS.age + 9 * DRUG, **seeded),
            "reference": compare(X, "dose", reference="none", covariates="age", groups="batch"),
            "numbers as classes": compare(X, "visit", contrast="pairwise"),
            "against the rest": compare(GAPS, "dose", contrast="one-vs-rest"),
            "weighted contrast": compare(X, "dose", contrast={"high": 2, "low": -1, "none": -1}),
            "welch": ct.compare(UNEQUAL, RARE, **seeded),
            "subjects, means": compare(X, "arm", subjects="patient", covariates="age"),
            "subjects, pairs": compare(GAPS, "dose", subjects="patient", contrast=("high", "low")),
            "subjects, slopes": compare(X, "visit", subjects="patient", test="correlation"),
            "subjects, interaction": ct.compare(
                X[ends], factors[ends], subjects=OBS.patient[ends], contrast="interaction", **seeded
            ),
            "counts": compare(COUNTS, "arm", counts=True),
            "counts, few": ct.compare(COUNTS[::6].to_numpy(), DRUG[::6], counts=True, **seeded),
            "counts, sums": compare(COUNTS, "arm", counts=True, subjects="patient"),
            "counts, paired sums": compare(
                PAIRED, "dose", counts=True, subjects="patient", contrast=("high", "none")
            ),
            "selector, contrast": select(X, OBS.dose, contrast=("high", "none")),
            "selector, scores": select(
                X, OBS.dose, patients, contrast={"high": 1, "low": -0.5, "none": -0.5}
            ),
            "selector, weights": select(
                X[1::3], DRUG[1::3], {"side_information": np.abs(EFFECTS)}, weights="auto"
            ),
            "adaptive": ct.AdaptiveLSU(rule="storey").fit(NULL),
            "adaptive, known": ct.AdaptiveLSU(copula=ct.GumbelCopula(2)).fit(P),
            "scaler": ct.LogCPM(prior_count=1).fit(COUNTS[::2], DRUG[::2]),
        }


def read(item):
    """Return the numbers that a user can get from an object, by name."""
    if isinstance(item, ct.LogCPM):
        values = item.transform(COUNTS)
        return {"kept": item.support_.sum(), "factors": item.norm_factors_, "row": values[1, ::20]}
    if isinstance(item, ct.AdaptiveLSU):
        return {"qvalues": item.qvalues(P), "bounds": item.true_discoveries(P, alpha=0.1)}
    if isinstance(item, ct.SelectCopulaFdr):
        return {
            "pvalues": item.pvalues_[::20],
            "qvalues": item.qvalues_[::20],
            "weights": item.weights_[::20],
            "found": [len(item.discoveries(q)) for q in (None, 0.01, 0.2)],
            "bounds": item.true_discoveries(SETS).true_discoveries,
        }
    rows, fits = item.table[::23], item.selectors.values()
    columns = ["effect", "ci_low", "statistic", "pvalue", "mean_a", "mean_b", "n_a", "n_b"]
    return {
        "rows": rows.reindex(columns=columns).fillna(0)[:4].to_numpy(float),
        "pvalues": rows.pvalue.fillna(1),
        "qvalues": rows.qvalue.fillna(1),
        "weights": [each.weights_[::40] for each in fits],
        "found": [len(item.discoveries(q)) for q in (None, 0.01, 0.2)],
        "bounds": [
            item.true_discoveries(SETS, alpha=0.1, contrast=name).true_discoveries
            for name in item.selectors
        ],
        "welch": [each.test_ == "welch" for each in fits],
    }


def numbers_of(item):
    return {key: np.asarray(value, float).ravel().tolist() for key, value in read(item).items()}


if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), make_objects()
    numbers = {name: numbers_of(item) for name, item in objects.items()}
    stored = {
        "unfitted": ct.SelectCopulaFdr(weights="auto", contrast=("high", "low")),
        "unfitted scaler": ct.LogCPM(5),
        "result": ct.permutation_pvalues(X, OBS.arm, subjects=OBS.patient, n_permutations=200),
        **objects,
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps((ct.__file__, stored)))
    (folder / "numbers.json").write_text(json.dumps(numbers))
