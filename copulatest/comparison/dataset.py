"""A comparison's table, folded back onto the grid of X."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest.comparison.lists import FeatureList
from copulatest.inputs.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

_TITLES = {
    "effect": "Effect",
    "ci_low": "Lower end of the 95 % interval",
    "ci_high": "Upper end of the 95 % interval",
    "statistic": "Test statistic",
    "pvalue": "p-value",
    "qvalue": "q-value",
    "rejected": "Discovery",
    "mean_a": "Mean of the first side",
    "mean_b": "Mean of the second side",
    "n_a": "Number of values of the first side",
    "n_b": "Number of values of the second side",
    "overall_qvalue": "q-value over all lists",
    "n": "Number of values",
}


def fold(
    table: pd.DataFrame,
    grid: Grid,
    labels_of_lists: Mapping[str, Sequence[object]],
    lists: Sequence[FeatureList],
    methods: str,
) -> "xr.Dataset":
    """Return each result as a variable. The table has all the cells of one list after another."""
    try:
        import xarray as xr
    except ImportError as error:
        raise ImportError("to_xarray needs xarray: run pip install xarray.") from error

    coords: dict[Hashable, Any] = {name: tuple(each) for name, each in grid.coords.items()}
    sizes, places = {}, []
    for name, labels in labels_of_lists.items():
        codes, levels = pd.factorize(pd.Series(labels))
        is_single, name = name == "contrast" and len(levels) == 1, _free(name, coords, grid)
        if is_single:
            coords[name] = np.asarray(levels).reshape(())
        else:
            coords[name] = name, np.asarray(levels)
            sizes[name] = len(levels)
            places.append(codes)

    def folded(column: Array) -> Array:
        values = column.reshape(-1, *grid.shape)
        if not places:
            return values[0]
        whole = np.full((*sizes.values(), *grid.shape), False if column.dtype == bool else np.nan)
        whole[tuple(places)] = values
        return whole

    variables = {
        _free(name, coords, grid): ((*sizes, *grid.dims), folded(table[name].to_numpy()), attrs)
        for name, attrs in _attributes(lists).items()
        if name in table and not (name == "n" and name in coords)  # a column of that coordinate
    }
    about = {"methods": methods, "false_discovery_rate": lists[0].fit.q}
    folded_table = xr.Dataset(variables, coords, about).copy(deep=True)
    if grid.mapping:
        where, mapping = grid.mapping
        for variable in folded_table.data_vars.values():
            getattr(variable, where)["grid_mapping"] = mapping
    for dim in grid.stacked:
        if own := [name for name in grid.levels if grid.coords[name].dims == (dim,)]:
            folded_table = folded_table.set_xindex(own)
    return folded_table


def _free(name: str, coords: Mapping[Hashable, Any], grid: Grid) -> str:
    """Return a name that X does not use."""
    return _free(f"{name}_", coords, grid) if name in coords or name in grid.dims else name


def _attributes(lists: Sequence[FeatureList]) -> dict[str, dict[str, str]]:
    titles = dict.fromkeys(each.description.effect_title for each in lists)
    attrs = {name: {"long_name": title} for name, title in _TITLES.items()}
    attrs["effect"]["long_name"] = " or ".join(titles) or "Effect"
    if len(units := {each.description.effect_units for each in lists}) == 1 and all(units):
        for name in ("effect", "ci_low", "ci_high"):
            attrs[name]["units"] = lists[0].description.effect_units
    return attrs
