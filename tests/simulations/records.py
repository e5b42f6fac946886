"""Real records with real change, under each assumption about memory.

A change to the test of time series must be shown here as well as on the noise of series.py.
Needs eofs, netCDF4, linearmodels and COPULATEST_DATA. Run: python -m tests.simulations.records
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy import stats

import copulatest as ct
from tests.simulations import datasets
from tests.simulations.series_designs import red

MEMORIES = "short", "long", "drift"


def discoveries(X, y, time, memory, **options):
    warnings.simplefilter("ignore")
    return int(ct.compare(X, y, time=time, memory=memory, **options).table.rejected.sum())


def usual(X, y, covariates=None):
    """Count BH's discoveries with the AR(1) effective sample size, or Newey-West for an alpha."""
    if covariates is not None:
        lags = {"maxlags": int(4 * (len(X) / 100) ** (2 / 9))}
        fits = (sm.OLS(x, sm.add_constant(covariates)).fit("pinv", "HAC", lags) for x in X.T)
        return ct.lsu([each.pvalues[0] for each in fits]).sum()
    model = np.ones((len(X), 1)) if y is None else np.c_[y - y.mean(), np.ones(len(X))]
    effects, errors = np.linalg.lstsq(model, X)[:2]
    e = X - model @ effects
    rho = np.maximum(np.sum(e[1:] * e[:-1], axis=0) / errors, 0)
    df = np.maximum(len(X) * (1 - rho) / (1 + rho) - model.shape[1], 1)
    t = effects[0] * np.linalg.norm(model[:, 0]) / np.sqrt(errors / df)
    return ct.lsu(2 * stats.t.sf(np.abs(t), df)).sum()


def countries(first):
    complete = datasets.countries().loc[first:].dropna(axis=1)
    return complete.to_numpy(), complete.index.to_numpy()


def run_of_model(run, years):
    X = datasets.climate()["temperature"][run, -years:, ::2, ::2].reshape(years, -1) / 100
    return X, np.arange(2000 - years, 2000)


def questions():
    """Yield each one's name, X, y, times and further arguments."""
    for first in (1901, 1941, 1990, 1991):
        X, year = countries(first)
        yield f"Countries, a trend since {first}", X, year, year, {}
    X, year = countries(1961)
    yield "Countries, 1991 to 2020 against 1961 to 1990", X, 1 * (year > 1990), year, {}
    X, year = datasets.field("z")
    yield "Air pressure, a trend", X, year, year, {}
    X, year = datasets.field("sst")
    yield "Sea temperature, a trend", X, year, year, {}
    warm = np.sort(np.argsort(-datasets.nino())[:17])
    yield "Sea temperature, the mean of 17 El Niño winters", X[warm], None, year[warm], {}
    X, nino = datasets.spring_rain()
    yield "Australia's spring rain, on El Niño", X, nino, np.arange(len(X)), {}
    X, dates = datasets.portfolios()
    yield "Portfolios, three-factor alphas", X, None, dates, {"covariates": datasets.factors()}


def answer(name, X, y, time, options):
    found = {each: discoveries(X, y, time, each, **options) for each in MEMORIES}
    return {"question": name, "features": X.shape[1], **found, "usual": usual(X, y, **options)}


def trends(records, memory):
    jobs = (delayed(discoveries)(X, t, t, memory, n_permutations=1000) for X, t in records)
    return np.array(Parallel(-1)(jobs))


def cliffs(counts):
    """Count the neighbouring windows of which one has 100 discoveries and the other under 10."""
    pairs = np.sort([counts[:-1], counts[1:]], axis=0)
    return int(np.sum((pairs[0] < 10) & (pairs[1] >= 100)))


def one_of_five(n, memory):
    """Return the power for one mean of five with t = 5, in 200 studies."""
    rng, shift = np.random.default_rng(n), 5 / np.sqrt(n) * (np.arange(5) == 0)
    tables = (rng.normal(size=(n, 5)) + shift for _ in range(200))
    options = {"time": np.arange(n), "memory": memory, "n_permutations": 500}
    return np.mean([ct.compare(X, None, **options).table.rejected[0] for X in tables])


def growing(shape):
    """Return ever larger changes of one shape, in the same noise."""
    noise, t = red(80, 0.3, np.random.default_rng(0)), np.arange(80)
    return [(noise + size * shape(t / 79)[:, None], t) for size in (1.5, 3, 6, 12, 25, 50)]


SHAPES = {
    "a parabola": np.square,
    "a late rise": lambda t: np.maximum(t - 0.6, 0) / 0.4,
    "an exponential": lambda t: np.exp(5 * (t - 1)),
    "a jump": lambda t: 1.0 * (t > 0.6),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.DataFrame(Parallel(-1)(delayed(answer)(*each) for each in questions()))
    print(table.to_string(index=False), flush=True)
    for memory in MEMORIES:
        found = trends([run_of_model(r, n) for r in range(4) for n in range(40, 111, 10)], memory)
        print(memory, "empty windows of 32:", np.sum(found == 0), flush=True)
    for memory in ("long", "drift"):
        found = [trends(map(countries, range(1901, 1997)), memory)]
        found += [trends([run_of_model(r, n) for n in range(40, 111)], memory) for r in range(4)]
        print(memory, "cliffs:", list(map(cliffs, found)), *map(np.ndarray.tolist, found), sep="\n")
        print({name: trends(growing(each), memory).tolist() for name, each in SHAPES.items()})
    cases = [(n, memory) for memory in MEMORIES for n in (120, 600)]
    print(dict(zip(cases, Parallel(-1)(delayed(one_of_five)(*x) for x in cases), strict=True)))
