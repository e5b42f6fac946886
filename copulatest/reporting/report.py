"""A fitted test as a table and as plain sentences."""

import html
from typing import TYPE_CHECKING

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.result import Calibration, Dependence
from copulatest.fdr.fdp import fdp_distribution
from copulatest.fdr.stepup import lsu
from copulatest.resampling.description import Description

if TYPE_CHECKING:
    import pandas as pd

_PEERS = {"bh": "fdr_bh", "by": "fdr_by", "tsbky": "fdr_tsbky"}
_SOURCES = {
    "permutation": "permutations of the residuals",
    "bootstrap": "random rotations of the residuals (the parametric bootstrap)",
}


class Report(str):
    """Text that a notebook shows as paragraphs."""

    def _repr_html_(self) -> str:
        paragraphs = html.escape(self).split("\n\n")
        return "".join(f'<p class="tex2jax_ignore mathjax_ignore">{p}</p>' for p in paragraphs)


def tabulate(fit: Calibration, p: Array) -> "pd.DataFrame":
    """Return one row for each hypothesis, with statsmodels' decisions beside ours."""
    from statsmodels.stats.multitest import multipletests

    from copulatest._table import Table

    counted, labels = fit.hypotheses.counted(p), fit.hypotheses.labels
    columns = {"pvalue": p, "adjusted_pvalue": fit.adjust(p), "rejected": fit.reject(p)}
    for name, method in _PEERS.items():
        columns[name] = np.zeros(len(p), dtype=bool)
        if counted.size:
            columns[name][fit.hypotheses.testable] = multipletests(counted, fit.q, method)[0]
    return Table(columns, index=None if labels is None else list(labels))


def describe(fit: Calibration, p: Array | None) -> Report:
    """Describe a calibration, and its decisions on `p` if there is one."""
    m = fit.hypotheses.m
    if m == 0:
        found = ["No feature could be tested, so nothing is gained and nothing is rejected."]
    else:
        found = [
            _dependence(fit.dependence, m),
            _level(fit),
            fit.rule.explain(None if p is None else fit.families(p)),
            "" if p is None else _discoveries(fit, p),
            _spread(fit, p),
        ]
    tested = [*_design(fit.description), _null_rows(fit)]
    paragraphs = [tested, found, *([f"Warning: {each}"] for each in fit.warnings)]
    return Report("\n\n".join(" ".join(filter(None, each)) for each in paragraphs))


def _design(study: Description | None) -> list[str]:
    if study is None:
        return ["The p-values were supplied, so their test is not known here."]
    sides = "two-sided" if study.alternative == "two-sided" else f"one-sided ({study.alternative})"
    classes = [f"{label!r} (n = {size})" for label, size in study.class_sizes]
    adjusted = [f"{_covariate(name)} as a slope" for name in study.slopes]
    adjusted += [f"{_covariate(name)} as {size} categories" for name, size in study.categories]
    if study.n_groups > 1:
        adjusted.append(f"{study.n_groups} groups, within which samples are compared")
    return [
        f"Each feature was tested with {study.title}{f', {sides},' if study.sign else ''} on "
        f"{study.n_samples} samples{': ' + _listed(classes) if classes else ''}.",
        study.sign,
        f"The test adjusts for {_listed(adjusted)}." if adjusted else "There are no covariates.",
    ]


def _covariate(name: object) -> str:
    return f"covariate {name!r}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _null_rows(fit: Calibration) -> str:
    if fit.n_rows is None:
        known = fit.dependence.estimator is None
        return "No null p-values were read, since the copula is given." if known else ""
    source = f" from {_SOURCES[fit.description.resampling]}" if fit.description else ""
    return f"The calibration read {fit.n_rows:,} rows of null p-values{source}."


def _dependence(dependence: Dependence, m: int) -> str:
    copula, estimator = dependence.copula, dependence.estimator
    if estimator is None:
        eta = getattr(copula, "eta", None)
        name = type(copula).__name__ + ("" if eta is None else f" with η = {eta:.3g}")
        return f"The {m} p-values are taken to follow {name} (τ = {copula.tau():.3f})."
    low, high = estimator.confidence_interval(dependence.confidence)
    name = type(copula).__name__.removesuffix("Copula")
    return (
        f"The null p-values of {m} hypotheses have Kendall's τ = {estimator.tau_:.3f}. "
        f"The fitted {name} copula has η = {estimator.eta_:.3g} "
        f"({100 * dependence.confidence:g} % interval {low:.3g} to {high:.3g})."
    )


def _level(fit: Calibration) -> str:
    by_model = fit.limited_by == "model"
    if fit.rule.t <= fit.q * 1.001:
        why = (
            "the copula leaves no part of the FDR unspent"
            if by_model
            else "the guard finds no room above q in the resampled p-values"
        )
        return f"Nothing is gained from dependence, because {why}: the level stays at {fit.q:g}."
    cause = f"the model's {'sharper bound' if fit.bound == 'sharper' else 'exact FDR'}"
    if not by_model:
        cause = "the guard"
        if fit.q_model is not None:
            cause += f" (the model alone would allow {fit.q_model:.4g})"
    return (
        f"To hold the FDR at q = {fit.q:g}, the step-up test runs at level "
        f"{fit.rule.t:.4g}, limited by {cause}."
    )


def _discoveries(fit: Calibration, p: Array) -> str:
    found, plain = int(fit.reject(p).sum()), int(lsu(fit.hypotheses.counted(p), fit.q).sum())
    gain = f"a gain of {found - plain}."
    if found == plain:
        raised = fit.level(p) > fit.q
        why = "no further p-value falls under the higher line" if raised else "the level is q"
        gain = f"so nothing is gained: {why}."
    return f"It rejects {found} where Benjamini-Hochberg rejects {plain}, {gain}"


def _spread(fit: Calibration, p: Array | None) -> str:
    found, level = (0, fit.rule.t) if p is None else (fit.reject(p).sum(), float(fit.level(p)))
    m = fit.hypotheses.m
    m0 = m - int(found * (1 - fit.q))
    law = fdp_distribution(fit.dependence.copula, m=m, m0=m0, q=min(level, 0.999))
    return (
        f"Under this copula, with {m0} true nulls, the false discovery proportion (FDP) of a "
        f"single study has a standard deviation of {law.std():.2g} and exceeds "
        f"{2 * fit.q:g} with probability {law.sf(2 * fit.q):.2g}."
    )
