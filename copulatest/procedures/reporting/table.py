"""The decisions as a table."""

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest.procedures.calibration.fit import Fit


def tabulate(fit: Fit, p: Array, **more: Array) -> pd.DataFrame:
    """Return one row for each hypothesis, with statsmodels' decisions on `p` beside ours.

    Any `more` columns come before the fit's last ones.
    """
    from statsmodels.stats.multitest import multipletests

    counted = fit.hypotheses.counted(p)
    columns = {"pvalue": p, **fit.columns(p), "rejected": fit.reject(p)}
    for name, (method, level) in fit.peers.items():
        columns[name] = np.zeros(len(p), dtype=bool)
        if counted.size:
            columns[name][fit.hypotheses.testable] = multipletests(counted, level, method)[0]
    return pd.DataFrame(columns | more | fit.last_columns(p), index=fit.hypotheses.index())
