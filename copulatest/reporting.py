"""A fitted test as a table and as plain sentences."""

import html
from typing import TYPE_CHECKING, Any

import numpy as np

from copulatest._validation import Array
from copulatest.fdr.fdp import fdp_distribution
from copulatest.fdr.stepup import lsu

if TYPE_CHECKING:
    import pandas as pd

_PEERS = {"bh": "fdr_bh", "by": "fdr_by", "tsbky": "fdr_tsbky"}


class Report(str):
    """Text that a notebook shows as a paragraph."""

    def _repr_html_(self) -> str:
        return f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(self)}</p>'


def tabulate(
    p: Array,
    adjusted: Array,
    rejected: Array,
    counted: Array,
    testable: Array,
    q: float,
    labels: Array | None,
) -> "pd.DataFrame":
    """Return one row for each hypothesis, with statsmodels' decisions beside ours."""
    from statsmodels.stats.multitest import multipletests

    from copulatest._table import Table

    columns = {"pvalue": p, "adjusted_pvalue": adjusted, "rejected": rejected}
    for name, method in _PEERS.items():
        columns[name] = np.zeros(len(p), dtype=bool)
        if counted.size:
            columns[name][testable] = multipletests(counted, alpha=q, method=method)[0]
    return Table(columns, index=None if labels is None else list(labels))


def limited_by(test: Any) -> str:
    """Return "model" or "guard": which of them set the level."""
    return "model" if test.q_adjusted_ == test.q_model_ or test.q_guard_ is None else "guard"


def describe(
    test: Any, counted: Array | None, rejected: Array | None, level: float | None = None
) -> Report:
    """Describe a fitted `AdaptiveLSU`, and its decisions if there are any."""
    m = int(test.testable_.sum())
    if m == 0:
        return Report("No feature could be tested, so nothing is gained and nothing is rejected.")
    sentences = [_dependence(test, m), _level(test)]
    found = 0
    if test.two_stage:
        used = "" if level is None else f"; here the level is {level:.4g}"
        sentences.append(
            "The two-stage rule, which is calibrated by resampling, raises the level further "
            f"when many effects are real{used}."
        )
    if counted is not None and rejected is not None:
        found, plain = int(rejected.sum()), int(lsu(counted, test.q).sum())
        gain = f"a gain of {found - plain}."
        if found == plain:
            raised = level is not None and level > test.q
            why = "no further p-value falls under the higher line" if raised else "the level is q"
            gain = f"so nothing is gained: {why}."
        sentences.append(f"It rejects {found} where Benjamini-Hochberg rejects {plain}, {gain}")
    sentences.append(_spread(test, m, found, level or test.q_adjusted_))
    return Report(" ".join(sentences))


def _dependence(test: Any, m: int) -> str:
    fit = test.estimator_
    if fit is None:
        eta = getattr(test.copula_, "eta", None)
        name = type(test.copula_).__name__ + ("" if eta is None else f" with η = {eta:.3g}")
        return f"The {m} p-values are taken to follow {name} (τ = {test.copula_.tau():.3f})."
    low, high = fit.confidence_interval(test.confidence)
    name = type(test.copula_).__name__.removesuffix("Copula")
    return (
        f"The null p-values of {m} hypotheses have Kendall's τ = {fit.tau_:.3f}. "
        f"The fitted {name} copula has η = {fit.eta_:.3g} "
        f"({100 * test.confidence:g} % interval {low:.3g} to {high:.3g})."
    )


def _level(test: Any) -> str:
    by_model = limited_by(test) == "model"
    if test.q_adjusted_ <= test.q * 1.001:
        why = (
            "the copula leaves no part of the FDR unspent"
            if by_model
            else "the guard finds no room above q in the resampled p-values"
        )
        return f"Nothing is gained from dependence, because {why}: the level stays at {test.q:g}."
    cause = f"the model's {'sharper bound' if test.bound == 'sharper' else 'exact FDR'}"
    if not by_model:
        cause = "the guard"
        if test.q_model_ is not None:
            cause += f" (the model alone would allow {test.q_model_:.4g})"
    return (
        f"To hold the FDR at q = {test.q:g}, the step-up test runs at level "
        f"{test.q_adjusted_:.4g}, limited by {cause}."
    )


def _spread(test: Any, m: int, found: int, level: float) -> str:
    m0 = m - int(found * (1 - test.q))
    law = fdp_distribution(test.copula_, m=m, m0=m0, q=min(level, 0.999))
    return (
        f"Under this copula, with {m0} true nulls, the false discovery proportion (FDP) of a "
        f"single study has a standard deviation of {law.std():.2g} and exceeds "
        f"{2 * test.q:g} with probability {law.sf(2 * test.q):.2g}."
    )
