"""The table of a comparison's units, with the principal components that show them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from copulatest._utils.validation import Array
from copulatest._utils.words import plain
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Outcome
from copulatest.studies.counts.libraries import cells_in_units
from copulatest.studies.counts.scaling import PRIOR_COUNT, log_cpm
from copulatest.studies.counts.table import CountTable
from copulatest.studies.planning.choices import Choices
from copulatest.studies.subjects.cells import Cells

# The components are those of the most variable features: 500 as in limma's plotMDS, or fewer if
# there are very many samples.
_SHOWN_FEATURES = 20, 500
_SHOWN_VALUES = 2**22
_MOST_DESCRIBED = 10**4  # units; with more, the columns would outweigh the results


class UnitDesign(NamedTuple):
    """A level's `rows` of X, their variables but for covariates, and the `units` of the values."""

    rows: Array
    samples: Samples
    units: str


class UnitTable(NamedTuple):
    """A row for each unit, and the share of the variance that each component `explained`.

    `first_rows` holds, for each unit, one of the `n_rows` rows of X. `described` holds the
    columns of X or of its `obs` that describe them. Release 0.4.0 kept no `design` nor those.
    """

    table: pd.DataFrame
    first_rows: Array
    explained: Array
    n_rows: int
    design: UnitDesign | None = None
    described: Mapping[Hashable, Array] | None = None
    min_cells: int = 0  # below which a unit was left out

    def described_by(self, columns: Mapping[Hashable, Array]) -> Self:
        """Return the same with each unit's value of some columns, if the units are few enough."""
        if len(self.first_rows) > _MOST_DESCRIBED:
            return self
        own = {name: each[self.first_rows] for name, each in columns.items()}
        return self._replace(described=own)


def describe_units(
    features: Features,
    samples: Samples,
    cells: Cells | None,
    rows: Array,
    n_rows: int,
    counts: CountTable | None,
    sums: Array | None,
    choices: Choices,
) -> UnitTable:
    """Describe the samples in these `rows` of X, or each subject's class if there are subjects."""
    first = np.arange(samples.n) if cells is None else cells.first
    names = samples.subjects.values[first] if samples.subjects else features.row_labels()
    totals = np.full(len(first), np.nan)
    factors = np.full(len(first), np.nan)
    used = np.zeros(len(first), bool)
    scores, explained = np.full((len(first), 2), np.nan), np.full(2, np.nan)
    if sums is not None:
        totals = sums.sum(axis=1)
    elif samples.n_cells is not None:  # those with too few cells have a total too
        totals = features.row_totals()
        totals = totals if cells is None else np.bincount(cells.codes, totals)
    if counts:
        read, tested = counts.given.places, counts.libraries.places
        totals[read], used[tested] = counts.given.totals, True
        factors[tested] = counts.sizes / np.exp(np.log(counts.sizes).mean())
        values = _log_cpm_of_all(counts)
        seen = ~np.isnan(values[:, 0])
        scores[read[seen]], explained = _components(Features(values[seen]), used[read[seen]])
    elif not choices.counts:
        used[:] = True
        if cells is not None and len(cells) == samples.n:  # a series is too large to be copied
            features = features if np.all(np.diff(first) > 0) else features.take(first)
        elif cells is not None:
            features = features.summarised(cells.summarise(features), names)
        scores, explained = _components(features, used)

    y = samples.y
    classes = np.full(len(first), "") if y is None or y.is_record else y.values[first]
    if y and y.numbers is not None and Outcome.of(y) is Outcome.NUMBERS:
        classes = y.places[y.codes[first]]
    columns = {
        "unit": storable(names),
        "class": storable(classes),
        "cells": cells_in_units(samples),
        "total": totals,
        "size_factor": factors,
        "used": used,
        "PC1": scores[:, 0],
        "PC2": scores[:, 1],
    }
    design = UnitDesign(rows, replace(samples, covariates=()), features.units)
    return UnitTable(
        pd.DataFrame(columns), rows[first], explained, n_rows, design, min_cells=choices.min_cells
    )


def storable(labels: Array) -> list[object]:
    """Return labels of one simple type, which every file format can hold."""
    items = labels.tolist()
    kinds = set(map(type, items))
    return items if kinds in ({int}, {float}, {bool}) else [plain(each) for each in items]


def _log_cpm_of_all(counts: CountTable) -> Array:
    """Return the values of the libraries that were left out too, or NaN for an empty one."""
    given, tested = counts.given, np.isin(counts.given.places, counts.libraries.places)
    values = np.full((len(tested), counts.log_cpm.shape[1]), np.nan)
    values[tested] = counts.log_cpm
    if (left_out := np.flatnonzero(~tested)).size:
        own = given.features.take(left_out).read(np.flatnonzero(counts.kept))
        seen = own.any(axis=1)
        values[left_out[seen]] = log_cpm(
            own[seen], own[seen].sum(axis=1), counts.sizes.mean(), PRIOR_COUNT
        )
    return values


def _components(features: Features, used: Array) -> tuple[Array, Array]:
    """Return each row's scores on two components of the `used` rows, and their shares."""
    size = int(np.clip(_SHOWN_VALUES // features.shape[0], *_SHOWN_FEATURES))
    spreads = (features if used.all() else features.take(np.flatnonzero(used))).survey.spread
    panel = features.read(np.sort(np.argsort(-spreads, kind="stable")[:size]))
    present = ~np.isnan(panel[used])
    means = np.sum(panel[used], axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
    values = np.nan_to_num(panel - means, copy=False)  # a missing value is put at the mean
    scores, explained = np.zeros((len(used), 2)), np.zeros(2)
    if (scale := np.abs(values[used]).max()) > 0:
        k = min(2, used.sum() - 1, values.shape[1])
        fit = PCA(k, random_state=0).fit(values[used] / scale)
        scores[:, :k] = scale * fit.transform(values / scale)
        explained[:k] = fit.explained_variance_ratio_
    return scores, explained
