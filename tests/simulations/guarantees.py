"""q-values and bounds for sets: on real data, beside peers, and where the truth is known.

Needs the `bench` extra, and R with the data that datasets.py names.
Run: python -m tests.simulations.guarantees [name ...]
"""

import warnings

import numpy as np
from joblib import Parallel, delayed

import copulatest as ct
from tests.benchmarks.timing import run_jobs
from tests.laws import LAWS, fdp, standard_error, with_effects
from tests.simulations import datasets
from tests.simulations.methods import METHODS
from tests.simulations.scenarios import EXCEEDANCE, SKEWED

ALPHA = 0.1


def refits():
    for load in (datasets.coffee, datasets.golub, datasets.leukaemia, datasets.bladder):
        X, y = load()
        one, *others = Parallel(-1)(
            delayed(ct.SelectCopulaFdr(q, random_state=0, **METHODS["recommended"]).fit)(X, y)
            for q in (0.05, 0.01, 0.03, 0.1)
        )
        cells = [
            f"{each.q}: {len(one.discoveries(each.q)):,} / {each.get_support().sum():,}"
            for each in others
        ]
        print(f"{load.__name__}, by q-value / by a fit at", "; ".join(cells), flush=True)


def _worst_ratios(law, rule):
    rng, worst = np.random.default_rng(0), {"q-value": (0, 0), "adjusted": (0, 0)}
    test, fresh = (
        ct.AdaptiveLSU(rule=rule).fit(LAWS[law](5000, 100, rng)),
        LAWS[law](20_000, 100, rng),
    )
    for m1, shift in [(0, None), *((m1, shift) for m1 in (10, 50, 85) for shift in (None, 2.5))]:
        P = with_effects(fresh, np.arange(m1), shift)
        for name, values in (("q-value", test.qvalues(P)), ("adjusted", test.transform(P))):
            for x in (0.005, 0.01, 0.03, 0.05, 0.1, 0.15, 0.2):
                ratios = fdp(values <= x, np.arange(m1)) / x
                worst[name] = max(worst[name], (ratios.mean(), standard_error(ratios)))
    return f"{law}, {rule}: " + ", ".join(f"{k} {a:.2f} +- {b:.2f}" for k, (a, b) in worst.items())


def thresholds():
    print("The highest FDR over its threshold")
    jobs = (delayed(_worst_ratios)(law, rule) for law in LAWS for rule in ("linear", "storey"))
    print(*Parallel(-1)(jobs), sep="\n", flush=True)


def _wrong_bounds(name, scenario, margins):
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    rng, wrong = np.random.default_rng(0), []
    options = {"margins": margins, "bound": "empirical", "n_permutations": 500, **scenario.options}
    for run in range(400):
        X, y, design, real = scenario.data(0.1 * (run % 2), 3, rng)
        selector = ct.SelectCopulaFdr(random_state=run, **options).fit(X, y, **design)
        wrong.append(selector.true_discoveries(~real, alpha=ALPHA) > 0)
    return f"{name}, {margins}: {np.mean(wrong):.3f} +- {standard_error(wrong):.3f}"


def coverage():
    print(f"The share of studies with any wrong bound, at alpha = {ALPHA}")
    cases = [
        (name, SKEWED[name], margins)
        for name in ("Log-normal, 5 against 50", "Counts, 15 against 285")
        for margins in ("parametric", "auto")
    ]
    cases += [
        (name, each, "auto")
        for name, each in EXCEEDANCE.items()
        if "Welch" in name or "3 against" in name
    ]
    print(*Parallel(-1)(delayed(_wrong_bounds)(*case) for case in cases), sep="\n", flush=True)


def _shifted_simes(p, null, shift):
    """Return the bounds for the top k from the templates (k - shift) / (m - shift) of pARI."""
    m = len(p)
    template = np.arange(1, m - shift + 1) / (m - shift)
    scale = np.quantile(np.min(np.sort(null)[:, shift:] / template, axis=1), ALPHA)
    below = np.searchsorted(np.sort(p), scale * template)
    lost = np.arange(shift, m)
    return np.array([np.max(np.minimum(n, below) - lost, initial=0) for n in range(1, m + 1)])


def peers():
    import sanssouci

    print(f"The longest top list with at most 10 % false; real effects among all; alpha = {ALPHA}")
    for load in (datasets.golub, datasets.coffee):
        X, y = load()
        result = ct.permutation_pvalues(X, y, random_state=0)
        p, null, top = result.observed, result.null, np.arange(1, X.shape[1] + 1)
        scale = np.quantile(sanssouci.get_pivotal_stats(np.sort(null)), ALPHA)
        test = ct.AdaptiveLSU().fit(result)
        curves = {
            "sanssouci": top
            - sanssouci.curve_max_fp(np.sort(p), sanssouci.linear_template(scale, len(p), len(p))),
            **{f"shifted by {shift}": _shifted_simes(p, null, shift) for shift in (1, 27)},
            "ours": ct.TrueDiscoveriesDisplay.from_estimator(test, p, alpha=ALPHA).bounds,
        }
        cells = [
            f"{name} {np.max(top[each >= 0.9 * top], initial=0)}; {each[-1]:.0f}"
            for name, each in curves.items()
        ]
        listed = ct.AdaptiveFDX(0.1, ALPHA).fit_predict(result).sum()
        print(f"{load.__name__}:", ", ".join(cells), f"; exceedance {listed}", flush=True)


if __name__ == "__main__":
    run_jobs(refits, thresholds, peers, coverage)
