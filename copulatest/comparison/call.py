"""`compare`, which reads a table, chooses settings, and fits one selector for each contrast."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from copulatest._parallel import progress
from copulatest._validation import Array, Seed, check_flag
from copulatest._warnings import CopulaTestWarning, one_call, warn, warnings_so_far, withheld
from copulatest.comparison.normalising import Prepared, normalise
from copulatest.comparison.questions import Question, read_questions
from copulatest.comparison.reading import read_table
from copulatest.comparison.result import Comparison
from copulatest.inputs.containers import Matrix, header_of
from copulatest.inputs.contrasts import ContrastChoice
from copulatest.inputs.doubts import list_choices
from copulatest.inputs.features import Features
from copulatest.inputs.pvalues import Hypotheses
from copulatest.marginal_tests import choose_test
from copulatest.marginal_tests.custom import TestFunction
from copulatest.resampling.setup import Choices, set_up
from copulatest.selection import SelectCopulaFdr


@one_call
def compare(
    X: Matrix,
    y: ArrayLike | str | None,
    *,
    contrast: ContrastChoice | Sequence[ContrastChoice] = None,
    reference: object = None,
    q: float = 0.05,
    covariates: Matrix | str | None = None,
    groups: ArrayLike | str | None = None,
    subjects: ArrayLike | str | None = None,
    layer: str | None = None,
    counts: bool = False,
    test: str | TestFunction = "auto",
    alternative: str = "two-sided",
    n_permutations: int = 5000,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Comparison:
    """Find the features that differ, with the best settings that we know.

    For each contrast it fits ``SelectCopulaFdr(margins="auto", rule="storey", weights="auto")``.
    Each contrast is a family of its own: the false discovery rate holds within it.

    Parameters
    ----------
    X : frame, AnnData, array-like or sparse matrix of shape (n_samples, n_features)
        The measurements, with NaN where one is missing.
    y : column name, list of names, or array-like
        The classes, several factors, or a number. Names are those of `obs` for an AnnData. Columns
        of a frame that are named here or below are no features.
    contrast : optional
        ``(a, b)`` for a less b, a dict of weights, "interaction", "pairwise", "one-vs-rest", or a
        list of those. "one-vs-rest" pools the samples of the other classes. Without a contrast,
        two classes are compared as last less first, and more by the F-test.
    reference : optional
        The class against which each of the others is set.
    q : float, default=0.05
        The false discovery rate to hold.
    covariates, groups, subjects : column names or array-like, optional
        What to adjust for; batches, blocks or pairs; and the independent units of repeated
        measures. See `permutation_pvalues`.
    layer : str, optional
        The layer of an AnnData to test, instead of its X.
    counts : bool, default=False
        Whether X holds raw counts. They go through `LogCPM`, after each subject's samples of one
        class are summed.
    test : str or callable, default="auto"
        As in `permutation_pvalues`. "auto" also takes Welch's test where the classes differ in
        spread so that the t-test fails, if the design allows it.
    alternative, n_permutations, n_jobs
        As in `permutation_pvalues`.
    random_state : int or Generator, default=0
        The seed. The same call gives the same result.
    verbose : bool, default=False
        Whether to show a progress bar over the contrasts.

    Returns
    -------
    Comparison

    See Also
    --------
    SelectCopulaFdr : The same with every choice in your hands, and for pipelines.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from copulatest import compare
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 50))).add_prefix("gene ")
    >>> table["condition"] = ["control", "treated"] * 6
    >>> table.loc[table.condition == "treated", "gene 7"] += 5
    >>> compare(table, "condition", q=0.01).discoveries()[["contrast", "feature"]]
                 contrast feature
    7  treated vs control  gene 7
    """
    counts, verbose = check_flag(counts, "counts"), check_flag(verbose, "verbose")
    X, features, samples = read_table(
        X, layer, y=y, covariates=covariates, groups=groups, subjects=subjects
    )
    if samples.y and (contrast is not None or reference is not None):  # so numbers are classes
        samples = replace(samples, y=replace(samples.y, numbers=None))
    everything = np.ones(features.shape[1], dtype=bool)
    prepared = normalise(X, features, samples) if counts else Prepared(X, samples, everything)
    continuous = choose_test(test, samples.y, None).reads_numbers(samples.y)
    questions = read_questions(contrast, reference, prepared.samples.y, continuous=continuous)

    settings = {
        "q": q,
        "margins": "auto",
        "rule": "storey",
        "weights": "auto",
        "test": test,
        "alternative": alternative,
        "n_permutations": n_permutations,
        "random_state": random_state,
        "n_jobs": n_jobs,
    }
    general, selectors, sides, doubts = warnings_so_far(), {}, {}, {}
    try:
        for question in progress(questions, "Contrasts", verbose):
            with withheld() as doubts[question.name]:
                selector = _fit(prepared, question, settings)
            if test == "auto" and _needs_welch(selector):
                with withheld() as doubts[question.name]:
                    selector = _fit(prepared, question, settings | {"test": "welch"})
            selectors[question.name] = selector
            sides[question.name] = _two_sides(prepared, question, selector)
    finally:  # a warning may explain an error
        _warn_once(doubts)
    return Comparison(
        selectors,
        sides,
        Hypotheses.of(prepared.kept, header_of(X)),
        preparation=prepared.account,
        switched=[name for name, each in selectors.items() if each.test != test],
        warnings=general,
    )


def _fit(prepared: Prepared, question: Question, settings: Mapping[str, Any]) -> SelectCopulaFdr:
    samples = cast(Any, prepared.samples)  # whose variables a selector takes as they are
    return SelectCopulaFdr(contrast=question.contrast, **settings).fit(
        prepared.X,
        cast(Any, question.y),
        covariates=list(samples.covariates),
        groups=samples.groups,
        subjects=samples.subjects,
    )


def _needs_welch(selector: SelectCopulaFdr) -> bool:
    description = selector.procedure_.calibration_.description
    return bool(description and description.spread_factor and description.suits_welch)


def _two_sides(
    prepared: Prepared, question: Question, selector: SelectCopulaFdr
) -> dict[str, Array]:
    """Return the means and numbers of the values that the two sides have, if there are two."""
    choices = Choices(selector.test, "parametric", selector.alternative, question.contrast)
    with withheld():
        setup = set_up(Features(prepared.X), replace(prepared.samples, y=question.y), choices)
    if (y := setup.test.design.y) is None:
        return {}
    pair = setup.contrast.pair if setup.contrast else y.labels[::-1]
    if pair is None or len(pair) != 2:
        return {}
    members = np.array([y.codes == y.labels.index(label) for label in pair], dtype=float)
    features, sums, sizes = setup.features, [], []
    for panel in map(features.read, features.panels(np.arange(features.shape[1]))):
        sums.append(members @ np.nan_to_num(panel))
        sizes.append(members @ ~np.isnan(panel))
    n_a, n_b = n = np.hstack(sizes)
    mean_a, mean_b = np.hstack(sums) / np.where(n > 0, n, np.nan)
    return {"mean_a": mean_a, "mean_b": mean_b, "n_a": n_a.astype(int), "n_b": n_b.astype(int)}


def _warn_once(doubts: Mapping[str, Sequence[CopulaTestWarning]]) -> None:
    """Give each kind of warning once, with the contrasts that it concerns."""
    merged: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name, warnings in doubts.items():
        for warning in warnings:
            merged[warning.kind, warning.about][name] = str(warning)
    for (kind, about), messages in merged.items():
        first, *others = messages.values()
        sentences = [first, f"This concerns {list_choices(list(messages))}."]
        if set(others) - {first}:
            sentences.append("The details are those of the first; report() has each one's.")
        warn(kind, " ".join(sentences), about)
