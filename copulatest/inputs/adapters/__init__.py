"""One adapter for each kind of X. The container is recognised here, and nowhere later.

An adapter is a module with two functions. `unwrap` gives the values as they are stored, with their
labels. `read_table` also looks up the variables that the arguments of `compare` name.
"""

from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import Any

from copulatest._utils.containers import Matrix, check_loaded, from_arrow, is_anndata, is_frame
from copulatest.inputs.adapters import annotated, array, field, frame, own_y
from copulatest.inputs.features import Features
from copulatest.inputs.table import Table


def unwrap(X: Matrix) -> Features:
    """Return the labels of X, and its values as they are, which need not be numbers."""
    X = from_arrow(X)
    return _adapter(X, None).unwrap(X, None, None)


def read_features(
    X: Matrix, layer: str | None = None, no_features: Sequence[Hashable] | None = None
) -> Features:
    """Return X as checked features, without the columns that a `Table` named as `no_features`."""
    X = from_arrow(X)
    return array.checked(_adapter(X, layer).unwrap(X, layer, no_features))


def read_table(X: Matrix, layer: str | None, featurewise: bool, **design: Any) -> Table:
    """Read X, and the variables that the arguments of the `design` name or hold."""
    X, design = from_arrow(X), {name: from_arrow(each) for name, each in design.items()}
    if not featurewise:
        return _adapter(X, layer).read_table(X, layer, design).without_empty_steps()
    table = _adapter(X, layer).read_table(X, layer, design | {"y": None})
    grid_dims = table.grid.dims if table.grid else ()
    features = own_y.with_y(table.features, X, design["y"], grid_dims, design["time"])
    return table._replace(features=features).without_empty_steps()


def read_features_with_y(X: Matrix, y: Any) -> Features:
    """Return X as checked features, each with its own column of y."""
    X, y = from_arrow(X), from_arrow(y)
    return own_y.with_y(read_features(X), X, y, getattr(X, "dims", ())[1:], None)


def _adapter(X: Matrix, layer: str | None) -> ModuleType:
    check_loaded(X, "X")
    if is_anndata(X) and (layer is None or hasattr(X, "layers")):
        return annotated
    if layer is not None:
        raise ValueError(f"{layer=} needs an AnnData, but X is a {type(X).__name__}.")
    return frame if is_frame(X) else field if field.is_field(X) else array
