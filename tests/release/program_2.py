"""A program through all that release 0.2.0 added. Add to it, but never change what it does.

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
y, dose, age = np.arange(36) % 2, rng.normal(size=36), rng.normal(size=36)
effects = np.outer(y + dose / 4, np.r_[np.linspace(3, 0.5, 24), np.zeros(24)])
noise = rng.normal(size=(36, 48)) + 0.6 * rng.normal(size=(36, 1))
X = pd.DataFrame(rng.uniform(4, 12, 48) + np.exp(0.3 * rng.normal(size=48)) * noise + effects)
X = X.add_prefix("gene ")
GAPS = X.mask(rng.random(X.shape) < 0.04)
RARE = np.arange(36) < 4
SKEWED = pd.DataFrame(np.exp(1.3 * noise) + 12 * np.outer(RARE, np.arange(48) < 6), None, X.columns)
UNEQUAL = X + 3 * rng.normal(size=X.shape) * RARE[:, None] + 40 * np.outer(RARE, np.arange(48) < 6)
NULL = ct.ClaytonCopula(1.7).sample(1500, 12, random_state=0)
P = np.r_[0.0004, 0.002, 0.006, 0.011, 0.033, np.linspace(0.1, 0.9, 7)]
CORRELATION = 0.7 ** np.abs(np.arange(12)[:, None] - np.arange(12))


def make_objects():
    def fdr(X=X, y=y, design=None, kind=ct.SelectCopulaFdr, **options):
        return kind(n_permutations=1200, random_state=0, **options).fit(X, y, **(design or {}))

    def fdx(*data, **options):
        return fdr(*data, kind=ct.SelectCopulaFdx, **options)

    pairs, seeded = {"groups": np.arange(36) // 2}, {"random_state": 0}
    t = np.linspace(4, -1, 12)
    gaussian = ct.gaussian_pvalues(t, CORRELATION, df=20, n_resamples=600, **seeded)
    with warnings.catch_warnings(action="ignore", category=ct.CopulaTestWarning):
        return {
            "recommended": fdr(margins="auto", rule="storey"),
            "recommended, few samples": fdr(X[:12], y[:12], margins="auto", rule="storey"),
            "recommended, covariate": fdr(X, y, {"covariates": age}, margins="auto", rule="storey"),
            "parametric, storey": fdr(margins="parametric", rule="storey", q=0.1),
            "permutation, gaps": fdr(GAPS, margins="permutation", rule="two-stage"),
            "permutation, pairs": fdr(X, y, pairs, margins="permutation", alternative="greater"),
            "permutation, ranks": fdr(margins="permutation", test="wilcoxon"),
            "permutation, one sample": fdr(X - 8, None, margins="permutation"),
            "moderated, gaps": fdr(GAPS, margins="moderated"),
            "moderated, f": fdr(y=np.arange(36) % 4, margins="moderated"),
            "moderated, correlation": fdr(y=dose, margins="moderated"),
            "corrected": fdr(SKEWED, RARE),
            "corrected, welch": fdr(UNEQUAL, RARE, test="welch"),
            "exceedance": fdx(margins="auto"),
            "exceedance, family-wise": fdx(fdp=0, test="welch"),
            "exceedance, known copula": fdx(copula=ct.GumbelCopula(2)),
            "adaptive, storey": ct.AdaptiveLSU(rule="storey").fit(NULL),
            "adaptive, corrected": ct.AdaptiveLSU().fit(NULL**1.6),
            "adaptive, gaussian": ct.AdaptiveLSU().fit(gaussian),
            "step-down": ct.AdaptiveFDX(0.2, 0.1).fit(NULL),
            "step-down, known": ct.AdaptiveFDX(0, copula=ct.FrankCopula(4)).fit(P),
            "step-down, few rows": ct.AdaptiveFDX().fit(NULL[:10]),
            "step-down, gaussian": ct.AdaptiveFDX(0).fit(gaussian),
            "gaussian": gaussian,
            "result, moderated": ct.permutation_pvalues(
                X, y, margins="moderated", n_permutations=200, **seeded
            ),
            "result, welch": ct.bootstrap_pvalues(
                UNEQUAL, RARE, test="welch", n_resamples=200, **seeded
            ),
        }


def read(item):
    """Return the numbers that a user can get from an object, by name."""
    if isinstance(item, ct.SelectCopulaFdr | ct.SelectCopulaFdx):
        return {
            "scores": item.scores_[::12],
            "pvalues": item.pvalues_[::12],
            "effects": item.effects_[::12],
            "intervals": np.nan_to_num(item.effect_intervals_[::24]),
            "margins": ["parametric", "permutation", "moderated"].index(item.margins_),
            "strongest": item.discoveries().effect[:2],
            "width": item.transform(X).shape[1],
            **read_procedure(item.procedure_, item.pvalues_),
        }
    if isinstance(item, ct.AdaptiveLSU | ct.AdaptiveFDX):
        return read_procedure(item, P)
    matrices = [each for each in (item.null, item.permuted, item.by_class) if each is not None]
    return {
        "observed": np.asarray(item.observed)[::12],
        "effects": np.nan_to_num([item.effect, item.ci_low, item.ci_high])[:, 0],
        "rows": [np.asarray(each)[0, :2] for each in matrices],
        "means": [np.asarray(each).mean() for each in matrices],
    }


def read_procedure(test, p):
    numbers = {"rejected": np.flatnonzero(test.predict(p)), "bh": test.summary(p).bh.sum()}
    if isinstance(test, ct.AdaptiveFDX):
        return {**numbers, "critical": test.critical_values_[::11]}
    # So many weak effects that Storey's estimate sets the level.
    weak = [np.where(np.linspace(0, 1, len(p)) < share, 0, 0.2) for share in (0.3, 0.5)]
    return {
        **numbers,
        "level": test.level(weak),
        "levels": [test.q_adjusted_, test.q_model_, test.q_guard_, test.level(p)],
        "corrected": test.margins_corrected_,
        "transformed": test.transform(p)[::6],
    }


def numbers_of(item):
    return {key: np.asarray(value, float).ravel().tolist() for key, value in read(item).items()}


if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), make_objects()
    numbers = {name: numbers_of(item) for name, item in objects.items()}
    stored = {
        "unfitted": ct.SelectCopulaFdr(margins="auto", rule="storey"),
        "unfitted, exceedance": ct.SelectCopulaFdx(0.2, margins="moderated"),
        "report": objects["corrected"].report(),
        "sampler": ct.ZSampler,
        **objects,
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps((ct.__file__, stored)))
    (folder / "numbers.json").write_text(json.dumps(numbers))
