"""The columns that a transformer was fitted on, which a later X must have in the same order."""

from sklearn.base import BaseEstimator

from copulatest._utils.names import check_names, record_names
from copulatest._utils.validation import Array
from copulatest.inputs.features import Axes, Features
from copulatest.inputs.labels import find_labels


class RemembersColumns(BaseEstimator):
    """Checks the names as scikit-learn does, and the coordinates of a DataArray too."""

    _axes: Axes | None = None
    _labels: Array | None = None

    def _record_columns(self, features: Features) -> None:
        record_names(self, features.labels, features.shape[1], features.how_to_rename)
        self._axes, self._labels = features.axes, features.labels

    def _check_columns(self, features: Features, width: int) -> None:
        own, given = self._axes, features.axes
        if own and given and given.dims == own.dims[::-1] != own.dims:
            raise ValueError(
                f"X has the dimensions {given.dims}, but those of the fit were {own.dims}. Pass "
                f"X.transpose{own.dims}."
            )
        fitted = own.coordinate if own else self._labels
        if (own or given) and _have_moved(fitted, given.coordinate if given else features.labels):
            raise ValueError(
                "The features of X are in another order than in fit. Select them in that order, "
                "as X.loc[:, fitted_labels] does."
            )
        check_names(self, features.labels, width, features.how_to_rename)


def _have_moved(fitted: Array | None, given: Array | None) -> bool:
    """Return whether a label of the fit now stands at a place where the fit had another."""
    if fitted is None or given is None or len(fitted) != len(given):
        return False
    places = find_labels(given, fitted)
    return any(place >= 0 and fitted[place] != fitted[i] for i, place in enumerate(places))
