"""A program written against release 0.1.0. Add to it, but never change what it does.

Run as a script, it stores its objects and their numbers in the folder that it is given.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.feature_selection import f_classif

import copulatest as ct

rng = np.random.default_rng(0)
y, dose, age = np.arange(36) % 2, rng.normal(size=36), rng.normal(size=36)
effects = np.outer(y + dose / 2, np.r_[np.linspace(3, 0.5, 10), np.zeros(14)])
X = pd.DataFrame(rng.normal(size=(36, 24)) + 1.5 * rng.normal(size=(36, 1)) + effects)
X = X.add_prefix("gene ")
GAPS = X.mask(rng.random(X.shape) < 0.04)
NULL = ct.ClaytonCopula(1.7).sample(1500, 12, random_state=0)
P = np.r_[0.0004, 0.009, 0.016, 0.024, 0.033, np.linspace(0.1, 0.9, 7)]


def make_objects():
    def selector(X=X, y=y, design=None, **options):
        unfitted = ct.SelectCopulaFdr(n_permutations=1200, random_state=0, **options)
        return unfitted.fit(X, y, **(design or {}))

    known, law = ct.GumbelCopula(3), ct.fdp_distribution(ct.FrankCopula(4), m=20, m0=16, q=0.05)
    law.std()  # so that its tables are stored too
    return {
        "selector": selector(),
        "selector, two stages": selector(two_stage=True, bound="exact"),
        "selector, gaps": selector(GAPS, design={"covariates": age}, alternative="greater"),
        "selector, pairs": selector(design={"groups": np.arange(36) // 2}),
        "selector, f": selector(y=np.arange(36) % 3, q=0.1),
        "selector, correlation": selector(y=dose, copula="frank"),
        "selector, one sample": selector(y=None, bound="empirical"),
        "selector, welch": selector(test="welch"),
        "selector, welch bootstrap": selector(GAPS, test="welch", resampling="bootstrap"),
        "selector, wilcoxon": selector(test="wilcoxon"),
        "selector, known copula": selector(copula=known),
        "adaptive": ct.AdaptiveLSU().fit(P=NULL),
        "adaptive, two stages": ct.AdaptiveLSU(0.04, two_stage=True).fit(NULL),
        "adaptive, m0": ct.AdaptiveLSU(copula=ct.MLCopula(), m0=(4, 9), confidence=0.8).fit(NULL),
        "adaptive, no guard": ct.AdaptiveLSU(copula="auto", guard=False).fit(NULL),
        "adaptive, known": ct.AdaptiveLSU(copula=known, two_stage=True).fit(P),
        "kendall": ct.KendallRealizedCopula().fit(NULL),
        "likelihood": ct.MLCopula("gumbel").fit(NULL),
        "permutation": ct.permutation_pvalues(X, y, n_permutations=200, random_state=0),
        "callable": ct.permutation_pvalues(X, y, test=f_classif, n_permutations=20, random_state=0),
        "bootstrap": ct.bootstrap_pvalues(X.to_numpy(), y, n_resamples=200, random_state=0),
        "law": law,
        "fit test": ct.goodness_of_fit(NULL[:100], random_state=0, n_resamples=19),
        "simulation": ct.simulate_fdr(known, m=20, m0=16, q=0.05, effect=2, random_state=0),
        "summary": selector().summary(),
    }


def read(item):
    """Return the numbers that a user can get from an object, by name."""
    if isinstance(item, ct.SelectCopulaFdr):
        return {
            "scores": item.scores_[::6],
            "pvalues": item.pvalues_[::6],
            "adjusted": item.adjusted_pvalues_[::6],
            "support": item.get_support(indices=True),
            "width": item.transform(X).shape[1],
            "level": item.q_adjusted_,
            **read_procedure(item.procedure_, item.pvalues_),
        }
    if isinstance(item, ct.AdaptiveLSU):
        return read_procedure(item, P)
    if isinstance(item, ct.KendallRealizedCopula | ct.MLCopula):
        fit = [item.eta_, item.tau_, item.standard_error_, *item.confidence_interval()]
        return {"fit": fit, "score": item.score(P=NULL)}
    if isinstance(item, ct.ResampledPValues):
        null = np.asarray(item.null)
        return {"observed": item.observed[::6], "rows": null[:2, ::6], "mean": null.mean()}
    if isinstance(item, ct.FdpDistribution):
        return {"law": [item.mean(), item.std(), item.sf(0.1), item.ppf(0.99)]}
    if isinstance(item, pd.DataFrame):
        return {"table": item[["statistic", "pvalue", "adjusted_pvalue", "rejected", "bh"]][:3]}
    return vars(item)


def read_procedure(test, p):
    numbers = {
        "levels": [test.q_adjusted_, test.q_model_ or 0, test.q_guard_ or 0, test.level(p=p)],
        "eta": test.copula_.eta,
        "rejected": np.flatnonzero(test.predict(p=p)),
        "transformed": test.transform(p)[::6],
        "peers": test.summary(p)[["rejected", "bh", "by", "tsbky"]].sum(),
    }
    if (guard := test.guard_estimates_) is not None:
        numbers["guard"] = [guard.cap(), *guard.upper[:, :, ::128].mean(axis=1).ravel()]
    return numbers


def numbers_of(item):
    return {key: np.asarray(value, float).ravel().tolist() for key, value in read(item).items()}


if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), make_objects()
    numbers = {name: numbers_of(item) for name, item in objects.items()}
    stored = {"unfitted": ct.SelectCopulaFdr(0.1, two_stage=True, random_state=0), **objects}
    stored["changed after fit"] = ct.AdaptiveLSU().fit(NULL).set_params(q=0.01, two_stage=True)
    (folder / "objects.pickle").write_bytes(pickle.dumps((ct.__file__, stored)))
    (folder / "numbers.json").write_text(json.dumps(numbers))
