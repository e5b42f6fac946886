"""An AnnData: its X or a layer holds the values, and `obs` describes the samples."""

import re
from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from copulatest._utils.containers import column_labels, label_names
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_choices, list_some
from copulatest.inputs.adapters.array import checked
from copulatest.inputs.adapters.frame import named_columns
from copulatest.inputs.doubts import words_of
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.table import Table, make_table
from copulatest.inputs.variables import Variable

_SUBJECT_WORDS = re.compile(
    r"\b(donor|patient|subject|individual|ind|participant|mouse|animal|sample)s?\b"
)
_SAMPLES_OF_A_NESTED_LEVEL = 3
_SAMPLES_OF_A_CROSSED_LEVEL = 20  # a subject with fewer may simply have one sample in each class


def unwrap(X: Any, layer: str | None, no_features: object = None) -> Features:
    """Return the matrix, read into memory if it is backed by a file, with its labels."""
    layers = [name for name in getattr(X, "layers", ()) if name]
    if layer is not None and layer not in layers:
        raise ValueError(
            f"The AnnData has no layer {layer!r}. Its layers are: {list_choices(layers) or 'none'}."
        )
    if (values := X.X if layer is None else X.layers[layer]) is None:
        raise ValueError("The AnnData has no X. Put the layer that you want to test into adata.X.")
    if hasattr(values, "compute"):  # an array of Dask, whose chunks may be sparse
        values = values.compute()
    if not sparse.issparse(values):
        values = values.to_memory() if hasattr(values, "to_memory") else np.asarray(values)
    header = X.var.iloc[:, :0].T
    where = "The AnnData has no layers; they may be in adata.raw.to_adata()."
    if layers:
        where = f"Name them with layer=; the AnnData has {list_choices(layers)}."
    labels = column_labels(header), label_names(header), X.obs_names
    return Features(
        values, *labels, where_counts_are=where, how_to_rename="adata.var_names_make_unique()"
    )


def read_table(X: Any, layer: str | None, design: dict[str, Any]) -> Table:
    """Read X with a design that may name columns of `obs`, which an AnnData's `raw` lacks."""
    if (obs := getattr(X, "obs", None)) is None:
        return make_table(X, checked(unwrap(X, layer)), design, {})
    design, used = named_columns(obs, design, from_file=False)
    table = make_table(X, checked(unwrap(X, layer)), design, obs)
    if table.samples.y and not table.samples.subjects:
        _doubt_units(obs.drop(columns=used), table.samples)
    return table


def _doubt_units(obs: pd.DataFrame, samples: Samples) -> None:
    """Warn if a column of `obs` suggests that many samples come from each of a few subjects."""
    y, named, nested = cast(Variable, samples.y), [], []
    declared = [each.codes for each in (samples.groups, *samples.covariates) if each]
    for name, column in obs.items():
        if column.dtype.kind == "f" or not isinstance(column.iloc[0], Hashable):
            continue
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        size = np.median(np.bincount(codes))
        if len(levels) < 2 or size < _SAMPLES_OF_A_NESTED_LEVEL:
            continue
        is_nested = _lies_within(codes, y.codes)
        if _SUBJECT_WORDS.search(words_of(name)):
            crossed = size >= _SAMPLES_OF_A_CROSSED_LEVEL and not any(
                _lies_within(each, codes) for each in declared
            )
            named += [name] if is_nested or crossed else []
        elif is_nested and len(levels) > len(y.levels):
            nested.append(name)
    if suspects := named + nested:
        warn(
            "no subjects",
            f"Each of the {samples.n:,} samples counts as independent, but obs has "
            f"{list_some(suspects)}, whose values many samples share. If those are the subjects "
            "that the cells came from, most discoveries can be false. Then pass "
            f"subjects={suspects[0]!r}.",
        )


def _lies_within(inner: Array, outer: Array) -> bool:
    """Return whether all samples with one code of `inner` share their code of `outer`."""
    return len(np.unique(inner * (outer.max() + 1) + outer)) == inner.max() + 1
