"""A covariate that is the libraries' own depth.

A total is made of the counts that are tested. If depth follows y, then samples of equal totals in
two classes are unusual in opposite ways, and their features differ without any effect. That gave an
FDR of 0.09 on simulated microbes and 0.27 on real stool. The common depth needs no such covariate.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.groups import indicators
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.studies.linear_model.least_squares import orthonormal, remove

# No other covariate follows the totals so closely within the classes, given so many spare samples.
_SAME, _FEWEST_DF = 0.98, 8
_BY_CHANCE = 0.01


def without_depth(samples: Samples, totals: Array, *, continuous: bool) -> Samples:
    """Leave out a covariate that repeats the totals, if those follow y, and warn."""
    if (y := samples.y) is None or not samples.covariates:
        return samples
    of_y = indicators(y.codes).T.toarray().astype(float)
    basis = orthonormal(np.c_[np.ones(samples.n), y.places[y.codes]] if continuous else of_y)
    df, logs = samples.n - basis.shape[1], np.log(totals)
    depths = remove(basis, np.c_[logs, totals])
    if df < _FEWEST_DF or not (within := np.sum(depths[:, 0] ** 2)):
        return samples
    n_tested = max(basis.shape[1] - 1, 1)
    if stats.f.sf((samples.n * logs.var() / within - 1) * df / n_tested, n_tested, df) > _BY_CHANCE:
        return samples

    def is_depth(covariate: Variable) -> bool:
        if covariate.numbers is None:
            return False
        own = remove(basis, covariate.numbers[covariate.codes, None])[:, 0]
        lengths = np.linalg.norm(own) * np.linalg.norm(depths, axis=0)
        return bool(np.any(np.abs(own @ depths) > _SAME * lengths))

    kept = []
    for covariate in samples.covariates:
        if not is_depth(covariate):
            kept.append(covariate)
            continue
        warn(
            "depth as a covariate",
            f"{covariate.title} repeats the samples' total counts, and is left out. The common "
            "depth allows for those already. Since they follow y, adjusting for them again would "
            "give false discoveries.",
            about=covariate.title,
        )
    return replace(samples, covariates=kept)
