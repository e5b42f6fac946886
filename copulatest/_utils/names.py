"""The names of features, kept through scikit-learn's `fit` and `transform`."""

from collections import Counter

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from copulatest._utils.containers import Matrix
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some

RENAME_COLUMNS = "X.columns = new_names"


def record_names(
    estimator: BaseEstimator, labels: Array | None, width: int, how_to_rename: str = RENAME_COLUMNS
) -> None:
    """Set `n_features_in_`, and `feature_names_in_` if the labels are text."""
    _validate(estimator, labels, width, how_to_rename, reset=True)


def check_names(
    estimator: BaseEstimator, labels: Array | None, width: int, how_to_rename: str = RENAME_COLUMNS
) -> None:
    """Refuse an X whose `width` or names are not those of the fit.

    scikit-learn's own warnings could be made ours only by `catch_warnings`, which is not safe in
    threads. So it is asked only where it has none to give.
    """
    owner = type(estimator).__name__
    named = labels is not None and any(isinstance(label, str) for label in labels)
    if named == hasattr(estimator, "feature_names_in_"):
        _validate(estimator, labels, width, how_to_rename, reset=False)
    elif named:
        warn("feature names", f"X has feature names, but {owner} was fitted without feature names")
    else:
        warn(
            "feature names",
            f"X does not have valid feature names, but {owner} was fitted with feature names",
        )
    if width != estimator.n_features_in_:
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {estimator.n_features_in_} "
            "features as input."
        )


def _validate(
    estimator: BaseEstimator, labels: Array | None, width: int, how_to_rename: str, *, reset: bool
) -> None:
    """Hand scikit-learn a pandas frame without rows, whose names all of its versions can read."""
    header: Matrix = np.empty((0, width))
    if labels is not None:
        header = pd.DataFrame(header, columns=pd.Index(labels, tupleize_cols=False))
    try:
        validate_data(estimator, header, skip_check_array=True, reset=reset)
    except ValueError as error:
        counts = Counter([] if labels is None else labels.tolist())
        if repeated := [label for label, count in counts.items() if count > 1]:
            raise ValueError(
                f"These names of features are repeated: {list_some(repeated)}. Give each feature "
                f"a name of its own, with {how_to_rename}."
            ) from error
        raise
