"""The decisions as a table."""

from typing import TYPE_CHECKING

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.fit import Fit

if TYPE_CHECKING:
    import pandas as pd


def tabulate(fit: Fit, p: Array) -> "pd.DataFrame":
    """Return one row for each hypothesis, with statsmodels' decisions on `p` beside ours."""
    from statsmodels.stats.multitest import multipletests

    from copulatest._table import Table

    counted, labels = fit.hypotheses.counted(p), fit.hypotheses.labels
    columns = {"pvalue": p, **fit.columns(p), "rejected": fit.reject(p)}
    for name, (method, level) in fit.peers.items():
        columns[name] = np.zeros(len(p), dtype=bool)
        if counted.size:
            columns[name][fit.hypotheses.testable] = multipletests(counted, level, method)[0]
    return Table(columns, index=None if labels is None else list(labels))
