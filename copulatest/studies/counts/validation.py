"""Whether X holds raw counts, and not logarithms or shares."""

import math

import numpy as np

from copulatest._utils.validation import Array, first_position
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_choices
from copulatest.inputs.doubts import plain_spelling
from copulatest.inputs.features import Features

_HIGHEST_LOGARITHM = 30  # log2 of a billion reads
_JUDGED_SAMPLES = 200
_SAME_TOTAL = 0.002  # relative, which leaves room for shares that were rounded


def check_counts(features: Features) -> float:
    """Refuse values that are no counts, by their place, and return the highest."""
    if features.is_sparse and not np.any(
        ~np.isfinite(features.values.data) | (features.values.data < 0)
    ):
        return float(features.values.data.max(initial=0))
    highest = 0.0
    for columns in features.panels(np.arange(features.shape[1])):
        panel = features.read(columns)
        if (odd := ~(panel >= 0)).any():
            row, column = first_position(odd)
            place = f"{features.sample_name(row)}, column {features.name(columns[column])}"
            if np.isnan(panel[row, column]):
                remedy = _remedy_for_nan(features, row, columns[column])
                raise ValueError(f"Counts cannot be missing, but X holds NaN in {place}. {remedy}")
            raise ValueError(
                f"Negative values in data that must be counts: X holds {panel[row, column]:g} in "
                f"{place}, as logarithms or scaled values can. {ask_for_counts(features)}"
            )
        highest = max(highest, panel.max())
    return highest


def _remedy_for_nan(features: Features, row: int, column: int) -> str:
    """A whole row or column of NaN comes from a blank line, or from tables that failed to join."""
    labels = [] if features.labels is None else list(features.labels)
    if np.isnan(features.take(np.array([row])).read_some()).all():
        if _is_blank(features.row_labels()[row]):
            return "It seems to be a blank line of the file. Drop it with X[X.index.notna()]."
        return (
            "This sample has no counts at all. If you joined a sheet of samples to the counts, its "
            "name differs between the two, as 'S3' does from 'S03', or in case or spaces. Make the "
            "names agree, or leave the sample out."
        )
    if labels and _is_blank(labels[column]):
        return "It seems to be a blank line of the file. Drop it with dropna(axis=1, how='all')."
    own = plain_spelling(str(labels[column])) if labels else None
    if len(twins := [each for each in labels if plain_spelling(str(each)) == own]) > 1:
        return (
            f"The headers {list_choices(twins)} differ only in case or spaces, so joining tables "
            "kept them apart. Make them agree before you join."
        )
    if np.isnan(features.read(np.array([column]))).all():
        return "This feature has no counts at all. Check how its name is spelled, or leave it out."
    return "Write 0 where nothing was counted, or leave the feature out."


def _is_blank(label: object) -> bool:
    return str(label).strip() in ("", "nan", "None", "<NA>") or str(label).startswith("Unnamed: ")


def check_raw_counts(features: Features) -> None:
    """Refuse what is no count, logarithms included."""
    doubt_fractions(features, check_counts(features), refuse_logarithms=True)


def ask_for_counts(features: Features) -> str:
    """Return the remedy for values that are no counts."""
    return (
        f"Pass the raw counts, before any logarithm or scaling. {features.where_counts_are}".strip()
    )


def doubt_fractions(features: Features, highest: float, *, refuse_logarithms: bool) -> None:
    """Tell estimated counts, which may have fractions, from shares and from logarithms."""
    n = features.shape[0]
    excerpt = features.take(np.arange(0, n, -(-n // _JUDGED_SAMPLES))).read_some()
    if not np.any(excerpt % 1):
        return
    totals = features.row_totals()
    totals = totals[totals > 0]
    if np.ptp(totals) <= _SAME_TOTAL * totals.mean():
        warn(
            "not counts",
            f"X has fractions, and every sample sums to {totals.mean():,.7g}, so it seems to be "
            "normalised already. That hides how deep each sample is, and a difference in depth can "
            f"then pass for an effect. {ask_for_counts(features)}",
        )
    elif highest < _HIGHEST_LOGARITHM:
        finding = f"X has fractions and no value above {highest:.3g}"
        if refuse_logarithms and (_varies_too_little(excerpt) or _is_log_of_counts(excerpt)):
            raise ValueError(
                f"{finding}, so these look like logarithms and not like counts. "
                + ask_for_counts(features)
            )
        warn("not counts", f"{finding}, so it may hold logarithms. {ask_for_counts(features)}")


def _varies_too_little(excerpt: Array) -> bool:
    """A count's variance is at least its mean, and that of a large count's log is far less."""
    largest = excerpt[:, np.argsort(-excerpt.mean(axis=0))[: max(5, excerpt.shape[1] // 20)]]
    return bool(np.median(largest.var(axis=0, ddof=1) - largest.mean(axis=0) / 2) < 0)


def _is_log_of_counts(excerpt: Array) -> bool:
    """Undoing log(1 + count / size) leaves whole multiples of a sparse sample's smallest value."""
    for base in (math.e, 2, 10):
        values = base**excerpt - 1
        multiples = values / np.min(values, axis=1, where=values > 0, initial=np.inf, keepdims=True)
        small = multiples[(multiples > 1.05) & (multiples < 20)]
        if len(small) >= 20 and np.mean(np.abs(small - np.rint(small)) < 0.05) > 0.8:
            return True
    return False
