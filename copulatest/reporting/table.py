"""The decisions as a table."""

from typing import TYPE_CHECKING

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.result import Calibration

if TYPE_CHECKING:
    import pandas as pd

_PEERS = {"bh": "fdr_bh", "by": "fdr_by", "tsbky": "fdr_tsbky"}


def tabulate(fit: Calibration, p: Array) -> "pd.DataFrame":
    """Return one row for each hypothesis, with statsmodels' decisions on `p` beside ours."""
    from statsmodels.stats.multitest import multipletests

    from copulatest._table import Table

    counted, labels = fit.hypotheses.counted(p), fit.hypotheses.labels
    columns = {"pvalue": p}
    if fit.correction:
        columns["corrected_pvalue"] = fit.correction(p)
    columns |= {"adjusted_pvalue": fit.adjust(p), "rejected": fit.reject(p)}
    for name, method in _PEERS.items():
        columns[name] = np.zeros(len(p), dtype=bool)
        if counted.size:
            columns[name][fit.hypotheses.testable] = multipletests(counted, fit.q, method)[0]
    return Table(columns, index=None if labels is None else list(labels))
