"""Studies of counts at unequal depth. Each draws counts, y, the design, and each true log2 effect.

Real counts come from the folder in COPULATEST_DATA; see datasets.py. They are split at random, so
nothing differs until an effect is planted by thinning the counts of one side.
"""

from functools import cache, partial

import numpy as np

from tests.simulations import datasets

GENES = 1500  # a random choice of them, for speed


def two(first, second):
    return np.repeat([0, 1], [first, second])


def plant(counts, y, rng, share=0.1, fold=3, up=0.5):
    """Raise a `share` of the features in one class, by thinning them in the other."""
    m = counts.shape[1]
    effects = (rng.random(m) < share) * np.where(rng.random(m) < up, 1, -1) * np.log2(fold)
    logs = np.outer(y, effects)
    return rng.binomial(counts, 2 ** (logs - logs.max(axis=0))), effects


def planted(draw, **effects):
    def study(rng):
        counts, y, design = draw(rng)
        counts, truth = plant(counts, y, rng, **effects)
        return counts, y, design, truth

    return study


def null(draw):
    return planted(draw, share=0)


@cache
def strains():
    return [rows.iloc[:, 1:].to_numpy() for _, rows in datasets.yeast().groupby("strain")]


def yeast(y, depths, rng):
    strain = strains()[rng.integers(2)]
    rows, genes = rng.permutation(len(strain))[: len(y)], rng.permutation(strain.shape[1])[:GENES]
    return rng.binomial(strain[np.ix_(rows, genes)], np.resize(depths, len(y))[:, None]), y, {}


@cache
def t_cells():
    table = datasets.kang().query("cell_type == 'CD4 T cells'")
    return [rows.iloc[:, 2:].to_numpy() for _, rows in table.groupby("donor")]


def kang(n_cells, rng):
    donors = [t_cells()[i] for i in rng.permutation(8)]
    sums = [
        own[rng.permutation(len(own))[:n]].sum(axis=0)
        for own, n in zip(donors, n_cells, strict=True)
    ]
    return np.array(sums), two(4, 4), {}


def kang_pairs(n_cells, rng):
    dealt = (np.split(own[rng.permutation(len(own))], np.cumsum(n_cells))[:2] for own in t_cells())
    sums = np.array([cells.sum(axis=0) for pair in dealt for cells in pair])
    return sums, np.arange(16) % 2, {"subjects": np.arange(16) // 2}


@cache
def covid_sums(cell_type):
    return datasets.covid().query("cell_type == @cell_type").iloc[:, 6:].to_numpy()


def covid(cell_type, rng):
    sums = covid_sums(cell_type)
    return (
        sums[np.ix_(rng.permutation(16), rng.permutation(sums.shape[1])[: 4 * GENES])],
        two(8, 8),
        {},
    )


@cache
def taxa():
    return datasets.stool().iloc[:, 1:].to_numpy()


def stool(size, depth, rng, second=None):
    y = two(size, second or size)
    counts = taxa()[rng.permutation(295)[: len(y)]]
    return rng.binomial(counts, np.where(y, depth, 1)[:, None]), y, {"min_prevalence": 0.1}


def microbes(y, depth, rng, m=300):
    """Return simulated taxa, each absent from most people. Class 1 has this relative depth."""
    depths = rng.lognormal(0, 0.4, len(y)) * np.where(y, depth, 1)
    present = rng.random((len(y), m)) < rng.uniform(0.1, 0.6, m)
    abundances = rng.lognormal(rng.normal(2.5, 1, m), 1.3, present.shape)
    return rng.poisson(depths[:, None] * present * abundances), y, {"min_prevalence": 0.1}


def bursts(y, depth, rng):
    """A third of the taxa are absent from most people, and abundant in a few."""
    counts, _, options = microbes(y, depth, rng, m=150)
    depths = counts.sum(axis=1) / counts.sum(axis=1)[y == 0].mean()
    present = rng.random((len(y), 75)) < rng.uniform(0.08, 0.3, 75)
    abundances = rng.lognormal(rng.normal(3, 1, 75), 2, present.shape)
    return np.c_[counts, rng.poisson(depths[:, None] * present * abundances)], y, options


def dominated(y, rng):
    """All samples have the same total, but the first taxon takes half of the reads of class 1."""
    counts, _, options = microbes(y, 1, rng)
    shares = counts / counts.sum(axis=1, keepdims=True)
    shares[:, 0] += y
    counts = rng.multinomial(2000, shares / shares.sum(axis=1, keepdims=True))
    return counts, y, options, np.r_[np.nan, np.zeros(counts.shape[1] - 1)]  # of unknown size


def simulated(log_means, rng, spread=0.3):
    """Return counts with log-normal noise, whose size differs from gene to gene."""
    noise = (
        spread
        * np.exp(0.3 * rng.normal(size=log_means.shape[1]))
        * rng.normal(size=log_means.shape)
    )
    return rng.poisson(np.exp(log_means + noise))


def patients(rng):
    cells = np.repeat([300, 10], 20)
    logs = rng.normal(-1.5, 1.5, 1000) + 0.3 * rng.normal(size=(40, 1000))
    # The sum of n cells, each of which has a gamma law with the shape 2.
    rates = rng.gamma(2 * cells[:, None], np.exp(logs) / 2)
    return rng.poisson(rates), two(20, 20), {}


def large(rng):
    y = two(150, 150)
    return (
        simulated(
            rng.normal(2.5, 1.3, 500) + (np.log(1.3) * y + 0.2 * rng.normal(size=300))[:, None], rng
        ),
        y,
        {},
    )


def trend(rng):
    y = np.linspace(0, 1, 20)
    return yeast(y, 0.1 * 30**-y, rng)


def six_classes(rng):
    y = np.arange(18) % 6
    counts = yeast(y, 0.3, rng)[0]
    counts[np.ix_(y > 1, rng.random(GENES) < 0.1)] = 0
    return counts, y, {"contrast": (1, 0)}, np.zeros(GENES)


def interaction(rng, share=0.0):
    a, b = np.arange(20) % 2, np.arange(20) // 10
    counts = yeast(a, np.where(b, 0.3, 0.05), rng)[0]
    for factor in (a, b):
        counts = plant(counts, factor, rng, share=0.3, fold=8)[0]
    counts, truth = plant(counts, a * b, rng, share=share, fold=4)
    return counts, 2 * a + b, {"contrast": {0: 1, 1: -1, 2: -1, 3: 1}}, truth


def with_depth_as_a_covariate(draw, rng):
    counts, y, options = draw(rng)
    return counts, y, options | {"covariates": np.log(counts.sum(axis=1))}


def deep_pairs(n_pairs, rng):
    y, subjects = np.arange(2 * n_pairs) % 2, np.arange(2 * n_pairs) // 2
    of_subjects = rng.normal(5, 1.3, GENES) + rng.normal(0, 0.5, (n_pairs, GENES))
    means = np.exp(of_subjects[subjects]) * np.where(y, 0.4, 1)[:, None]
    return rng.poisson(means * rng.gamma(20, 0.05, means.shape)), y, {"subjects": subjects}


def yeast_pairs(n_pairs, rng):
    counts, y, _ = yeast(np.arange(2 * n_pairs) % 2, [1, 0.4], rng)
    return counts, y, {"subjects": np.arange(2 * n_pairs) // 2}


FAILED = partial(yeast, two(3, 3), [0.2] * 5 + [0.0005])
STUDIES = {
    "20 against 20 patients, 300 cells against 10": null(patients),
    "T cells, 150 against 5": null(partial(kang, [150] * 4 + [5] * 4)),
    "T cells, paired, 100 against 4": null(partial(kang_pairs, [100, 4])),
    "Yeast, 21 against 21, one side at a hundredth": null(
        partial(yeast, two(21, 21), [1] * 21 + [0.01] * 21)
    ),
    "Stool, 50 against 50, one side at a third": null(partial(stool, 50, 1 / 3)),
    "Yeast, depth follows a continuous y": null(trend),
    "Yeast, two of six classes, genes off in the others": six_classes,
    "Yeast, an interaction with strong main effects": interaction,
    "Yeast, 3 against 3 with a failed library": null(FAILED),
    "150 against 150, depths differ 1.3-fold": null(large),
    "Sums of MAIT cells, 8 against 8": null(partial(covid, "MAIT")),
    "Stool, 30 against 8 at a tenth": null(partial(stool, 30, 0.1, second=8)),
    "Rare microbes in bursts, 30 against 8 at a tenth": null(partial(bursts, two(30, 8), 0.1)),
    "Stool, one side at a fifth, with depth as a covariate": null(
        partial(with_depth_as_a_covariate, partial(stool, 50, 0.2))
    ),
    "Microbes, one side at a fifth, with depth as a covariate": null(
        partial(with_depth_as_a_covariate, partial(microbes, two(50, 50), 0.2))
    ),
    "Microbes, one of which takes half of a class's reads": partial(dominated, two(50, 50)),
    "Deep counts, three pairs": null(partial(deep_pairs, 3)),
    "Yeast, three pairs": null(partial(yeast_pairs, 3)),
    "Planted: deep counts, three pairs": planted(partial(deep_pairs, 3), fold=2.5),
    "Planted: deep counts, five pairs": planted(partial(deep_pairs, 5), fold=2),
    "Planted: yeast, three pairs": planted(partial(yeast_pairs, 3), fold=2),
    "Planted: yeast, five pairs": planted(partial(yeast_pairs, 5), fold=2),
    "Planted: simulated microbes, fourfold": planted(partial(microbes, two(50, 50), 1), fold=4),
    "Planted: 20 against 20 patients, 300 cells against 10": planted(patients, fold=2),
    "Planted: 30 % of the genes up fourfold, 6 against 6": planted(
        partial(yeast, two(6, 6), 0.2), share=0.3, fold=4, up=1
    ),
    "Planted: T cells, one donor with 3 cells": planted(partial(kang, [150] * 7 + [3])),
    "Planted: T cells, 150 against 10": planted(partial(kang, [150] * 4 + [10] * 4)),
    "Planted: T cells, paired, 100 against 20": planted(partial(kang_pairs, [100, 20])),
    "Planted: sums of MAIT cells, 8 against 8": planted(partial(covid, "MAIT")),
    "Planted: stool, 50 against 50": planted(partial(stool, 50, 1), fold=8),
    "Planted: stool, one side at a third": planted(partial(stool, 50, 1 / 3), fold=8),
    "Planted: depth follows a continuous y": planted(trend),
    "Planted: an interaction with strong main effects": partial(interaction, share=0.1),
    "Planted: 3 against 3 with a failed library": planted(FAILED),
    "Planted: 150 against 150, depths differ 1.3-fold": planted(large, fold=1.25),
}
