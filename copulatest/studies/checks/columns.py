"""Columns that are tested as features, though they describe the samples."""

import re

import numpy as np

from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some
from copulatest.inputs.doubts import words_of
from copulatest.inputs.features import Features

# What htseq-count, STAR and featureCounts write beside the genes.
_COUNTERS = re.compile(
    r"_{0,2}(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_[A-Z]\w+"
)
_DESCRIPTIONS = re.compile(
    r"(age|weight|height|time|dose)( (in |at )?(years?|yrs?|months?|days?|kg|cm|diagnosis|death))?"
    r"|sex|gender|bmi|rin|pmi|batch|lane|plate|replicate|time ?point|visit|day|week"
    r"|(sample|subject|patient|donor)( id)?|(grand )?total|sum|(sequencing |seq |read )?depth"
    r"|(total|mapped|aligned|raw|n|num) (reads|counts?|umis?|cells|genes)|reads|read counts?"
    r"|lib(rary)? ?size|size factor|n (count|feature) rna|(pct|percent)( counts)? (mt|mito)"
)
_FEWEST_FEATURES = 30  # in a smaller table, such as one of clinical values, age may be a feature
_LISTED = 8


def doubt_columns(features: Features, *, counts: bool) -> None:
    """Warn of names that no gene has, and among `counts` of a column that sums the others."""
    if features.labels is None:
        return
    large = counts or len(features.labels) >= _FEWEST_FEATURES
    odd = [
        label
        for label in features.labels
        if isinstance(label, str)
        and (_COUNTERS.fullmatch(label) or (large and _describes_samples(label)))
    ]
    if counts and features.shape[1] > 2:
        odd += [label for label in features.labels[_sums_the_others(features)] if label not in odd]
    if odd:
        also = " and take part in the normalisation" if counts else ""
        warn(
            "not features",
            f"These columns seem to describe the samples, but they are tested as features{also}: "
            f"{list_some(odd, _LISTED)}. Drop them, or name them as covariates.",
            about="X",
        )


def _describes_samples(label: str) -> bool:
    """Names with digits are left alone: RIN1, age-1 and SUM1 are genes."""
    return not re.search(r"\d", label) and bool(_DESCRIPTIONS.fullmatch(words_of(label)))


def _sums_the_others(features: Features) -> list[int]:
    n, m = features.shape
    judged = features.take(np.arange(min(n, 20)))
    if not (halves := judged.row_totals()[:, None] / 2).all():
        return []
    panels = map(judged.read, judged.panels(np.arange(m)))
    is_half = np.concatenate([np.isclose(each, halves, rtol=1e-3).all(axis=0) for each in panels])
    return np.flatnonzero(is_half).tolist()
