"""Some features' values in each unit, as a list tested them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest._utils.words import plain
from copulatest.comparison.lists import FeatureList
from copulatest.comparison.units import UnitDesign, UnitTable
from copulatest.inputs.features import Features
from copulatest.inputs.featurewise import OwnY
from copulatest.inputs.grid import Grid
from copulatest.inputs.variables import Variable
from copulatest.nulls.hypotheses import with_untestable
from copulatest.studies.counts.scaling import PRIOR_COUNT, log_cpm
from copulatest.studies.feature_tests.correlation import CorrelationTest
from copulatest.studies.subjects.cells import Cells


@dataclass(frozen=True, eq=False)
class UnitValues:
    """The `values` of units by features, with what a picture of them needs.

    Unit i is of the class `classes[codes[i]]`. For a numeric y it has `numbers` to draw, and
    `places` in the unit for which any `slopes` count. Units with one code in `partners` are of one
    subject or pair.
    """

    values: pd.DataFrame
    names: list[str]
    title: str
    y_title: str
    classes: list[str]
    codes: Array
    numbers: Array | None
    places: Array
    time: Array | None
    partners: Array
    slopes: Array | None
    qvalues: Array
    own_y: Array | None = None  # if each feature has its own, in the shape of the values


def values_in_units(
    read: Array,
    columns: Array,
    labels: list[object],
    grid: Grid | None,
    found: FeatureList,
    units: UnitTable,
) -> UnitValues:
    """Sum or average the `columns` of X that were `read`, and scale any counts."""
    design, tested = cast(UnitDesign, units.design), cast(Array, found.tested_units)
    values, samples, title = read[design.rows], design.samples, design.units or "Value"
    if samples.subjects:
        features, cells = Features(values), Cells.of(samples.subjects, samples.y)
        summed = found.sizes is not None
        values = cells.add_up(features) if summed else cells.summarise(features)
        samples = samples.take(cells.first)
    values, samples = values[tested], samples.take(tested)
    if (sizes := found.sizes) is not None:
        values = log_cpm(values, sizes, found.mean_size, PRIOR_COUNT)
        title = "log₂ counts per million"

    description, selector = found.description, found.selector
    y = None if samples.y and samples.y.is_record else samples.y
    is_numeric = y is not None and y.numbers is not None and found.on_numbers
    pairs = samples.groups if samples.groups and samples.groups.sizes.max() == 2 else None
    partners = samples.subjects or pairs
    index = pd.MultiIndex.from_frame(units.table[["unit", "class"]].iloc[tested])
    return UnitValues(
        values=pd.DataFrame(values, index, pd.Index(labels, tupleize_cols=False)),
        names=list(map(grid.name, columns)) if grid else list(map(plain, labels)),
        title=title,
        y_title=str(y.name or "y" * is_numeric) if y else "",
        classes=list(map(plain, y.labels)) if y else ["All"],
        codes=y.codes if y else np.zeros(samples.n, int),
        numbers=_on_an_axis(y) if y and is_numeric else None,
        places=y.slope_places[y.codes] if y else np.zeros(samples.n),
        time=_on_an_axis(samples.time) if samples.time and not samples.subjects else None,
        partners=partners.codes if partners else np.arange(samples.n),
        slopes=with_untestable(selector.effects_, found.kept)[columns]
        if (is_numeric or description.is_featurewise)
        and description.effect_title != CorrelationTest.effect_title
        else None,
        qvalues=with_untestable(selector.qvalues_, found.kept)[columns],
    )


def against_own_y(
    shown: UnitValues, read: Array, y: OwnY, found: FeatureList, units: UnitTable
) -> UnitValues:
    """Add each feature's y, which was `read` in all rows. It takes the place of any times."""
    own = read[cast(UnitDesign, units.design).rows][found.tested_units]
    title = f"{y.name or 'y'} ({y.units})" if y.units else y.name or "y"
    return replace(shown, own_y=own, y_title=title, time=None)


def _on_an_axis(variable: Variable) -> Array:
    """Return numbers or dates that matplotlib can draw. Other calendars become years."""
    levels = variable.levels
    if hasattr(levels[0], "calendar"):
        days = 360 if levels[0].calendar == "360_day" else 366
        levels = np.array([x.year + (x.dayofyr - 1 + x.hour / 24) / days for x in levels])
    elif hasattr(levels[0], "to_timestamp"):
        levels = np.array([each.to_timestamp() for each in levels])
    elif levels.dtype.kind not in "iufM" and not hasattr(levels[0], "year"):
        levels = variable.places
    return levels[variable.codes]
