"""A user's p-values: which hypotheses count, and which value belongs to which."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulatest._utils.containers import (
    Vector,
    column_labels,
    has_names,
    is_frame,
    is_series,
    label_names,
)
from copulatest._utils.validation import Array, check_unit_values, doubt_one_column
from copulatest._utils.warnings import warn


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The hypotheses of a fit, in order: those that count in m, and their labels if any."""

    testable: Array
    labels: Array | None = None
    label_names: tuple[object, ...] = (None,)  # several for the levels of a MultiIndex

    @classmethod
    def of(cls, testable: Array, labelled: object) -> Self:
        """Take the labels from a frame's columns or a series' index, if `labelled` is one."""
        return cls(testable, column_labels(labelled), label_names(labelled))

    @classmethod
    def of_pvalues(cls, P: ArrayLike) -> Self:
        """Read them from one family of p-values, or from one in each row."""
        values = _check_families(P, "P")
        if values.size == 0:
            raise ValueError(f"P holds no p-values, its shape is {values.shape}.")
        return cls.of(~np.isnan(np.atleast_2d(values)).all(axis=0), P)

    @property
    def m(self) -> int:
        """How many count."""
        return int(self.testable.sum())

    def index(self) -> pd.Index | None:
        """Return the labels as pandas had them."""
        if self.labels is None:
            return None
        if len(self.label_names) > 1:
            return pd.MultiIndex.from_tuples(self.labels, names=self.label_names)
        return pd.Index(list(self.labels), name=self.label_names[0], tupleize_cols=False)

    def align(self, p: ArrayLike, owner: str) -> Array:
        """Return checked p-values in the fitted order; `owner` names the estimator."""
        values = _check_families(p, "p")
        if values.shape[-1] != len(self.testable):
            one_column = values.shape == (len(self.testable), 1)
            hint = " Pass the one column as a vector." if one_column else ""
            raise ValueError(
                f"X has {values.shape[-1]} features, but {owner} is expecting "
                f"{len(self.testable)} features as input: p needs one p-value for each.{hint}"
            )
        doubt_one_column(values, "Pass them as a vector, to fit as well.")
        if self.labels is None and has_names(p):
            warn(
                "feature names",
                f"p has names, but {owner} was fitted without any, so it is read by position.",
            )
        if is_frame(p) and (fitted := self.labels) is not None:
            self.check_order(p, "p")
            if not has_names(p) and any(isinstance(label, str) for label in fitted):
                warn(
                    "feature names",
                    f"p has no names, but {owner} was fitted with some: it is read by position.",
                )
        order = self._places(p)
        return values if order is None else values[..., np.argsort(order)]

    def check_order(self, frame: ArrayLike, name: str) -> None:
        """Refuse a frame that has the fitted columns in another order."""
        given = np.asarray(column_labels(frame)).tolist()
        fitted = given if self.labels is None else list(self.labels)
        if given != fitted and set(given) == set(fitted):
            raise ValueError(
                f"The columns of {name} are in another order than in fit. Feature names must be "
                f"in the same order as they were in fit: select them with {name}[fitted_columns]."
            )

    def one_family(self, p: ArrayLike, owner: str) -> Array:
        """Return one aligned vector of p-values."""
        values = self.align(p, owner)
        if values.ndim != 1:
            raise ValueError(f"p must be one vector of p-values, got shape {values.shape}.")
        return values

    def like(self, result: Array, p: ArrayLike) -> Vector:
        """Return a result in the order of `p`, and as a series if `p` is one."""
        if not is_series(p):
            return result
        order = self._places(p)
        return type(p)(result if order is None else result[order], index=p.index)

    def counted(self, values: Array) -> Array:
        """Return the aligned p-values that count, with 1 for a missing one."""
        return np.nan_to_num(values[..., self.testable], nan=1.0)

    def _places(self, p: ArrayLike) -> Array | None:
        """Return the fitted position of each label of p, or None to go by position."""
        if (labels := column_labels(p)) is None or self.labels is None:
            return None
        given, fitted = list(labels), list(self.labels)
        places = {label: place for place, label in enumerate(fitted)}
        if len(places) == len(fitted) and set(given) == set(places):
            return np.array([places[label] for label in given])
        if given == fitted or not has_names(p):
            return None
        odd = [label for label in given if label not in places][:3] or "repeated names"
        raise ValueError(f"The names of p do not match the fitted feature names: {odd}.")


class UsableNull(NamedTuple):
    """A user's null p-values as they came, with masks of the rows and columns that have no NaN."""

    values: Array
    complete: Array
    testable: Array

    def matrix(self) -> Array:
        """Return those rows and columns, which takes a copy unless they are all."""
        if self.complete.all() and self.testable.all():
            return self.values
        return self.values[np.ix_(self.complete, self.testable)]


def usable_null(P: ArrayLike, min_columns: int) -> UsableNull:
    """Check a user's null p-values, without copying them."""
    values = check_unit_values(P, "P")
    if values.ndim != 2:
        raise ValueError(
            f"P must be a 2D matrix of null p-values with one resample in each row, got shape "
            f"{values.shape}. Make one with permutation_pvalues(X, y).null."
        )
    if values.shape[1] == 0:
        raise ValueError(
            f"P has 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    testable = ~np.isnan(np.fmin.reduce(values, axis=0, initial=np.nan))
    complete = ~np.isnan(values.min(axis=1, where=testable, initial=1))
    if not complete.all():
        warn(
            "rows with NaN",
            f"{np.sum(~complete)} of {len(values)} rows of P hold NaN in a testable column "
            "and are left out.",
        )
    if complete.sum() < 2 or testable.sum() < min_columns:
        raise ValueError(
            f"P needs at least 2 rows and {min_columns} column(s) without NaN, got "
            f"{complete.sum()} sample(s) and {testable.sum()} feature(s). "
            "Make null p-values with permutation_pvalues(X, y).null."
        )
    return UsableNull(values, complete, testable)


def with_untestable(P: Array, testable: Array) -> Array:
    """Put the untestable columns back, as NaN."""
    if testable.all():
        return P
    padded = np.full((*P.shape[:-1], len(testable)), np.nan)
    padded[..., testable] = P
    return padded


def _check_families(p: ArrayLike, name: str) -> Array:
    values = check_unit_values(p, name)
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} must be a vector or a 2D matrix, got shape {values.shape}.")
    return values
