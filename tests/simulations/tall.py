"""The FDR on tall tables, whose null rows come from blocks: python -m tests.simulations.tall"""

import warnings

import numpy as np

import copulatest as ct
from tests.laws import fdp, standard_error

N, M, N_STUDIES = 10_000, 40, 150
RARE = np.arange(N) < 100
DESIGNS = {
    "rare features, a rare class": lambda rng: (rng.random((N, M)) < 0.002, RARE),
    "skewed features, a rare class": lambda rng: (rng.lognormal(0, 1.5, (N, M)), RARE),
    "skewed features, a skewed y": lambda rng: (
        rng.lognormal(0, 1.5, (N, M)),
        rng.gamma(0.3, size=N),
    ),
}


def study(design, real, rng):
    """Real effects have six standard errors."""
    X, y = design(rng)
    X = X + 6 / np.sqrt(N) * np.outer(y / y.std(), real * X.std(axis=0))
    selector = ct.SelectCopulaFdr(n_permutations=1000, random_state=rng).fit(X, y)
    return selector.get_support(), ct.lsu(selector.pvalues_)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("FDR ± its error (power) of the selector and of Benjamini-Hochberg")
    for name, design in DESIGNS.items():
        for n_real in (0, 4):
            rng, real, cells = np.random.default_rng(n_real), np.arange(M) < n_real, []
            for found in np.swapaxes([study(design, real, rng) for _ in range(N_STUDIES)], 0, 1):
                false, power = fdp(found, real), found[:, real].sum() / N_STUDIES / max(n_real, 1)
                cells.append(f"{false.mean():.3f} ± {standard_error(false):.3f} ({power:.2f})")
            print(name, n_real, *cells, sep=" | ", flush=True)
