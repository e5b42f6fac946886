"""`compare`, which reads a table, builds one study for each list, and calibrates each."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import product
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from copulatest._utils.containers import Matrix
from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Seed, check_count, check_flag, check_fraction, check_rng
from copulatest._utils.warnings import one_call, repeat, warn, warnings_so_far, withheld
from copulatest._utils.words import list_choices, list_some
from copulatest.comparison.contrast_names import REGRESSION, name_contrasts, pool_the_rest
from copulatest.comparison.levels import Level, least_cells, make_levels
from copulatest.comparison.lists import FeatureList, Skipped, merge_doubts
from copulatest.comparison.result import Comparison
from copulatest.comparison.source import Source
from copulatest.inputs.adapters import read_table
from copulatest.inputs.contrasts import ContrastChoice, read_contrast
from copulatest.inputs.featurewise import FeaturesWithY
from copulatest.inputs.samples import Samples
from copulatest.inputs.slope_units import in_units_of
from copulatest.inputs.variables import Variable
from copulatest.selection import SelectCopulaFdr, fit_to_study
from copulatest.studies.checks.columns import doubt_columns
from copulatest.studies.counts.filtering import check_prevalence
from copulatest.studies.counts.validation import check_raw_counts
from copulatest.studies.feature_tests import choose_test
from copulatest.studies.feature_tests.custom import TestFunction
from copulatest.studies.feature_tests.log_linear import CountTest
from copulatest.studies.planning.choices import COMMON_DEPTH, NO_CLASSES, Choices, read_way
from copulatest.studies.study import Study

Built: TypeAlias = tuple[FeatureList, Study] | Skipped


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
    time: ArrayLike | str | None = None,
    memory: str | None = None,
    per: str | None = None,
    by: ArrayLike | str | None = None,
    layer: str | None = None,
    counts: bool | str = False,
    min_prevalence: float | None = None,
    min_cells: int | None = None,
    n_cells: ArrayLike | str | None = None,
    min_effect: float = 0,
    test: str | TestFunction = "auto",
    alternative: str = "two-sided",
    n_permutations: int = 5000,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
    featurewise: bool = False,
) -> Comparison:
    """Find the features that differ, with the best settings that we know.

    For each contrast it fits ``SelectCopulaFdr(margins="auto", rule="storey", weights="auto")``.
    Each contrast is a family of its own: the false discovery rate holds within it. One that
    cannot be tested is skipped with a warning.

    Parameters
    ----------
    X : frame, AnnData, DataArray, array-like or sparse matrix of shape (n_samples, n_features)
        The measurements, with NaN where one is missing. A field may have more dimensions, as an
        array with the samples first, or as a DataArray with the samples along all dimensions that
        the other arguments lie along. Those are then matched with it by their labels. A lazy field
        is tested where Dask computes it, or without `time` is copied to a temporary file.
    y : column name, list of names, or array-like
        The classes, several factors, or a number. Names are those of `obs` for an AnnData, and
        coordinates such as "time.year" for a DataArray. Columns of a frame that are named here or
        below are no features.
    contrast : optional
        ``(a, b)`` for a minus b, a dict of weights, "interaction", "pairwise", "one-vs-rest", or a
        list of those. "one-vs-rest" pools the samples of the other classes. Without a contrast,
        two classes are compared as last minus first, and more by the F-test.
    reference : optional
        The class against which each of the others is set.
    q : float, default=0.05
        The false discovery rate to hold.
    covariates : column names or array-like, optional
        What to adjust for, such as age or sex. Numbers get one slope, and text or categories one
        mean for each value. With y=None, the intercept is tested: the mean where they are all 0.
    groups : column name or array-like, optional
        Batches, blocks or matched sets, within which the classes are compared. They are not the
        conditions, which are y. Nor are they people who give repeated measures, who are `subjects`.
    subjects : column name or array-like, optional
        The patient, animal or culture that each row came from, if each gave several cells, trials
        or visits. Without it those rows count as independent, and most discoveries can be false.
        With `time`, each has a series of its own, as a member of an ensemble does.
    time : name of a column, an index or a coordinate, or array-like, optional
        When each row was taken, if the rows are a time series: numbers or dates, in any order.
        Without it, noise that lasts from one row to the next passes for trends and effects. With
        it, a numeric y is tested for its slope.
    memory : {"short", "long", "drift"}, optional
        What is assumed of the noise with `time`: "short" for returns, "long" for climate, and
        "drift" for sensors, prices and all else that may wander. None acts as "long", and warns if
        the result rests on that. `bootstrap_pvalues` says more.
    per : {"day", "year", "decade", "century"}, optional
        The unit of a trend on a y of dates or years, for effects, intervals and `min_effect`. A
        year has the length that the calendar of the dates gives it.
    by : column name or array-like, optional
        A cell type, tissue or region for each row. Each level is a study of its own, with its own
        filter and choice of test. A level that cannot be tested is skipped, with a warning.
    layer : str, optional
        The layer of an AnnData to test, instead of its X.
    counts : bool or str, default=False
        Whether X holds raw counts. Each subject's samples of one class are then summed, and rare
        features are dropped. "logcpm" tests the output of `LogCPM`, and "common-depth" is
        ``test="counts"``. True takes the second where the depths would mislead the first. An empty
        sample is left out; so is a far too shallow one, except under "logcpm".
    min_prevalence : float, optional
        With `counts`, keep the features that are present in this share of the samples, instead of
        those that pass edgeR's filter. Use it for microbes.
    min_cells : int, optional
        With `counts`, a sum of fewer cells is left out; None means 10. The cells are those of
        `n_cells`, or with `by` and `subjects` the rows of one subject and class in a level.
    n_cells : column name or array-like, optional
        How many cells each row sums, if the `counts` are summed already.
    min_effect : float, default=0
        A discovery is an effect beyond this size. For counts it is in log2, so 1 means twofold.
    test : str or callable, default="auto"
        As in `permutation_pvalues`. "auto" also takes "welch" or else "sandwich" where the samples
        differ in spread so that the usual test fails. A correlation gives way to "slope" under a
        `min_effect`, and if another list of the table has slopes.
    alternative, n_permutations
        As in `permutation_pvalues`.
    n_jobs : int, optional
        The number of joblib workers, over which the lists are spread. It never changes the result.
    random_state : int or Generator, default=0
        The seed. The same call gives the same result.
    verbose : bool, default=False
        Whether to show a progress bar over the lists.
    featurewise : bool, default=False
        Whether y is a second table or field, against which X is tested cell by cell. The two are
        matched by their labels, and each feature uses the rows that both have. The effect is their
        correlation, or the slope of X on y with ``test="slope"`` or a `min_effect`. Covariates and
        groups are taken out of both. The result keeps y, for `FeatureDisplay`.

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
    way, workers = read_way(counts, test), Workers(n_jobs, check_flag(verbose, "verbose"))
    if (prevalence := check_prevalence(min_prevalence)) and not way:
        raise ValueError(f"{min_prevalence=} filters counts, so it needs counts=True.")
    if n_cells is not None and not way:
        raise ValueError("n_cells describes sums of counts, so it needs counts=True.")
    if per is not None and (contrast is not None or reference is not None):
        raise ValueError(f"{per=} is the unit of a trend, so it cannot take a contrast of classes.")
    choices = Choices(
        test,
        "auto",
        alternative,
        None,
        min_effect,
        memory,
        adapts_to_spread=test == "auto",
        featurewise=featurewise,
    )
    if featurewise:
        _check_featurewise(way, per, contrast is not None or reference is not None)
    selector = SelectCopulaFdr(
        check_fraction(q, "q"),
        rule="storey",
        weights="auto",
        n_permutations=check_count(n_permutations, "n_permutations", minimum=2),
    )

    design = {"y": y, "covariates": covariates, "groups": groups, "subjects": subjects}
    table = read_table(X, layer, featurewise, **design, time=time, n_cells=n_cells, by=by)
    features, samples, levels_by = table.features, table.samples, table.by
    if features.is_lazy:
        workers = replace(workers, local=True)
    if way:
        check_raw_counts(features := features.in_memory())
    doubt_columns(features, counts=bool(way))
    # The test of counts would take doses for a slope, where these two ask for classes.
    if contrast is not None or reference is not None or (way and test in ("t", "f")):
        samples = samples.with_classes()
    if per is not None:
        samples, choices = _as_trend(per, samples, choices)
    choices = choices.for_samples(samples)
    contrasts = name_contrasts(contrast, reference, samples.y, choices.test)
    if isinstance(features, FeaturesWithY):
        question = REGRESSION if choices.test == "slope" else "correlation with"
        contrasts = {f"{question} {features.given.name or 'y'}": None}
    elif test != "auto":  # a fault of the arguments must not pass for one of each level
        own, own_y = pool_the_rest(next(iter(contrasts.values())), samples.y)
        choices.check_test(choose_test(test, own_y, read_contrast(own, own_y)), samples)
    if way == COMMON_DEPTH and (refusal := choices.order.test_refusal(CountTest)):
        raise ValueError(refusal)
    least = least_cells(min_cells, samples, levels_by, counts=bool(way))
    choices = replace(choices, counts=way, min_prevalence=prevalence, min_cells=least)
    levels = make_levels(features, samples, levels_by, choices, workers)
    if levels_by is None:  # the warnings of the only level concern the whole table
        repeat(levels[0].doubts)
        levels = [replace(levels[0], doubts=[])]
    general = warnings_so_far()

    if callable(test):
        workers = workers.for_users_code()
    built = _build(levels, contrasts, choices, selector, workers)
    lists, rows = _calibrate(built, random_state, workers, "Lists" if levels_by else "Contrasts")
    general += _warn_once(lists, levels_by)
    for found in lists:
        if isinstance(found, FeatureList):
            found.selector.set_params(n_jobs=n_jobs)
    units = {level.label: level.units.described_by(table.described) for level in levels}
    return Comparison(lists, rows, table, Source.of(table, layer), units, general)


def _check_featurewise(way: str | None, per: str | None, has_contrast: bool) -> None:
    if has_contrast:
        raise ValueError(NO_CLASSES)
    if way:
        raise ValueError("featurewise=True cannot take counts. Pass the output of LogCPM instead.")
    if per is not None:
        raise ValueError(f"{per=} is the unit of a trend, so it cannot take featurewise=True.")


def _as_trend(per: str, samples: Samples, choices: Choices) -> tuple[Samples, Choices]:
    """Give y the unit of its slope, and take a test that has one."""
    y = in_units_of(per, samples.y, samples.time)
    choices = replace(choices, test="slope") if choices.test == "auto" else choices
    kind = choose_test(choices.test, y, None)
    if not (kind.reads_numbers(y) and (kind.has_sized_effects or kind.takes_counts)):
        raise ValueError(f"{per=} needs a slope, but test={kind.name!r} gives none. Leave it out.")
    return replace(samples, y=y), choices


def _share_out(workers: Workers, n_lists: int) -> tuple[Workers, Workers]:
    """Return the workers over the lists, and those within one. Few lists spread their null rows."""
    if n_lists >= workers.count:
        return workers, Workers(1)
    return replace(workers, n_jobs=1), replace(workers, n_jobs=workers.count, verbose=False)


def _build(
    levels: Sequence[Level],
    contrasts: Mapping[str, ContrastChoice],
    choices: Choices,
    selector: SelectCopulaFdr,
    workers: Workers,
) -> list[Built]:
    """Build every study in this process, so that no other is sent more than its study needs."""
    outer, inner = _share_out(workers, len(levels) * len(contrasts))

    def build(place: tuple[Level, str], choices: Choices) -> Built:
        level, name = place
        own = replace(choices, contrast=contrasts[name])
        return level.build_list(name, own, clone(selector), inner)

    threads = Workers(1) if callable(choices.test) else outer.here()
    places = list(product(levels, contrasts))
    built = threads.each(build, places, choices)
    plans = {i: each[1].plan for i, each in enumerate(built) if not isinstance(each, Skipped)}
    if any(plan.gives_slopes for plan in plans.values()):  # one column must not mix two units
        for i in (i for i, plan in plans.items() if plan.gives_correlations):
            built[i] = build(places[i], replace(choices, test="slope"))
    return built


def _calibrate(
    built: Sequence[Built], seed: Seed, workers: Workers, text: str
) -> tuple[list[FeatureList | Skipped], list[pd.DataFrame]]:
    """Return all lists, and the table's rows of those that were tested."""
    tested = {i: each for i, each in enumerate(built) if not isinstance(each, Skipped)}
    for found, _ in tested.values():  # every list starts from the same state of a generator
        found.selector.set_params(random_state=deepcopy(seed) if len(built) > 1 else seed)
    if len(built) > 1:
        check_rng(seed).random()
    # The longest lists go first, so that no worker begins one at the very end.
    order = sorted(tested, key=lambda i: -tested[i][0].kept.sum())
    results = _share_out(workers, len(built))[0].each(_fit, [tested[i] for i in order], text=text)
    fitted = dict(zip(order, results, strict=True))
    lists = [each if isinstance(each, Skipped) else fitted[i][0] for i, each in enumerate(built)]
    return lists, [fitted[i][1] for i in tested]


def _fit(built: tuple[FeatureList, Study]) -> tuple[FeatureList, pd.DataFrame]:
    found, study = built
    with withheld() as doubts:
        repeat(found.doubts)
        fit_to_study(found.selector, study)
    return replace(found, doubts=tuple(doubts)), found.rows(study.sides())


def _warn_once(lists: Sequence[FeatureList | Skipped], by: Variable | None) -> tuple[str, ...]:
    """Give each kind of warning once. Name the lists that are skipped, and return that message."""
    tested = [each for each in lists if isinstance(each, FeatureList)]
    skipped = [each for each in lists if isinstance(each, Skipped)]
    # If nothing could be tested, a warning may explain the error.
    for (kind, about), messages in merge_doubts(tested or skipped).items():
        first, *others = messages.values()
        sentences = [first, f"This concerns {list_choices(list(messages))}."]
        if set(others) - {first}:
            sentences.append(
                "The details are those of the first; each selector's report() has its own."
            )
        warn(kind, " ".join(sentences), about)
    if not skipped:
        return ()
    if not tested:
        level, _, error, _ = skipped[0]
        if by is None:
            raise error
        raise ValueError(f"No level of by can be tested. In {level!r}: {error}") from error
    if by is None:
        reasons = " ".join(f"{found.name!r} is skipped. {found.error}" for found in skipped)
        message = f"Not every contrast can be tested. {reasons}"
    else:
        tested_levels = {found.level for found in tested}
        names = dict.fromkeys(
            found.name if found.level in tested_levels else found.level for found in skipped
        )
        message = (
            f"These cannot be tested, and are skipped: {list_some(list(names), len(names))}. "
            "overview() gives each one's reason."
        )
    warn("skipped", message)
    return (message,)
