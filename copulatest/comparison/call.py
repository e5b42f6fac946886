"""`compare`, which reads a table, builds one study for each list, and calibrates each."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from copulatest._parallel import progress
from copulatest._validation import Seed, check_flag
from copulatest._warnings import CopulaTestWarning, one_call, warn, warnings_so_far, withheld
from copulatest.checks.columns import doubt_columns
from copulatest.comparison.counts import CountTable, read_way
from copulatest.comparison.lists import FeatureList
from copulatest.comparison.questions import read_questions
from copulatest.comparison.reading import read_table
from copulatest.comparison.result import Comparison
from copulatest.counts.filtering import check_prevalence
from copulatest.counts.libraries import Libraries
from copulatest.counts.reading import check_raw_counts
from copulatest.inputs.containers import Matrix
from copulatest.inputs.contrasts import ContrastChoice
from copulatest.inputs.doubts import list_choices
from copulatest.marginal_tests import choose_test
from copulatest.marginal_tests.custom import TestFunction
from copulatest.resampling.setup import Choices
from copulatest.resampling.study import Study
from copulatest.selection import SelectCopulaFdr, fit_to_study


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
    counts: bool | str = False,
    min_prevalence: float | None = None,
    test: str | TestFunction = "auto",
    alternative: str = "two-sided",
    n_permutations: int = 5000,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Comparison:
    """Find the features that differ, with the best settings that we know.

    For each contrast it fits ``SelectCopulaFdr(margins="auto", rule="storey", weights="auto")``.
    Each contrast is a family of its own: the false discovery rate holds within it. One that
    cannot be tested is skipped with a warning.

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
    counts : bool, "logcpm" or "common-depth", default=False
        Whether X holds raw counts. Each subject's samples of one class are then summed, and rare
        features are dropped. "logcpm" tests the output of `LogCPM`, and "common-depth" is
        ``test="counts"``. True takes the second where the depths would mislead the first. An empty
        sample is left out; so is a far too shallow one, except under "logcpm".
    min_prevalence : float, optional
        With `counts`, keep the features that are present in this share of the samples, instead of
        those that pass edgeR's filter. Use it for microbes.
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
    way, verbose = read_way(counts, test), check_flag(verbose, "verbose")
    if (prevalence := check_prevalence(min_prevalence)) and not way:
        raise ValueError(f"{min_prevalence=} filters counts, so it needs counts=True.")
    features, samples = read_table(
        X, layer, y=y, covariates=covariates, groups=groups, subjects=subjects
    )
    if way:
        check_raw_counts(features)
    doubt_columns(features, counts=bool(way))
    if contrast is not None or reference is not None:
        samples = samples.with_classes()
    kept, table = np.ones(features.shape[1], dtype=bool), None
    everything = features.hypotheses(kept)
    if way:
        table = CountTable(Libraries.of(features, samples), way, prevalence)
        samples, kept = table.libraries.samples, table.kept
    continuous = choose_test(test, samples.y, None).reads_numbers(samples.y)
    questions = read_questions(contrast, reference, samples.y, continuous=continuous)

    # Every list starts from the same state of a generator, and the first one moves the user's on.
    seeds = [random_state, *(deepcopy(random_state) for _ in questions[1:])]
    general, lists, doubts, errors = warnings_so_far(), [], {}, {}
    try:
        for question, seed in progress(
            list(zip(questions, seeds, strict=True)), "Contrasts", verbose
        ):
            choices = Choices(test, "auto", alternative, question.contrast, test == "auto")
            selector = SelectCopulaFdr(
                q,
                rule="storey",
                weights="auto",
                n_permutations=n_permutations,
                random_state=seed,
                n_jobs=n_jobs,
            )
            with withheld() as doubts[question.name]:
                try:
                    study, why = (
                        table.study(question.y, choices)
                        if table
                        else (Study(features, replace(samples, y=question.y), choices), "")
                    )
                except ValueError as error:
                    errors[question.name] = error
                    continue
                fit_to_study(selector, study)
            switched, preparation = (
                study.test.name == "welch" != test,
                table.account(study) if table else "",
            )
            lists.append(
                (
                    FeatureList(question.name, selector, kept, preparation, switched, why),
                    study.sides(),
                )
            )
    finally:  # a warning may explain an error
        _warn_once(doubts)
    if not lists:
        raise next(iter(errors.values()))
    skipped = {name: str(error) for name, error in errors.items()}
    if skipped:
        reasons = " ".join(f"{name!r} is skipped. {reason}" for name, reason in skipped.items())
        warn("skipped", message := f"Not every contrast can be tested. {reasons}")
        general += (message,)
    return Comparison(lists, everything, skipped, general)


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
