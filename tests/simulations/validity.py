"""The error rate and the power, from X and y through to the selection.

Run: python -m tests.simulations.validity FOLDER [part ...]
The part on designs needs COPULATEST_DATA; see datasets.py.
Finished cells are kept in the folder, so that a run can be resumed. It takes over an hour of CPU.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import copulatest as ct
from tests.laws import standard_error
from tests.simulations.chart import draw, overview
from tests.simulations.designs import DESIGNED
from tests.simulations.methods import METHODS
from tests.simulations.scenarios import EXCEEDANCE, RECOMMENDED, SKEWED
from tests.simulations.uneven import UNEVEN

Q, FDP, N_PERMUTATIONS, PRECISION = 0.05, 0.1, 1000, 0.01
# The share of real effects, their size in standard errors, and the fewest runs.
EFFECTS = {"none": (0, 0, 500), "few": (0.1, 5, 100), "many": (0.5, 2.5, 100)}
MARGINAL = "test", "margins", "alternative", "contrast"
PARTS = {
    "skewed": (SKEWED, ["BH", "default", "permutation"], ["none", "few"]),
    "recommended": (RECOMMENDED, ["BH", "recommended"], ["none", "few", "many"]),
    "designs": (DESIGNED, ["BH", "compare"], ["none", "few"]),
    "uneven": (UNEVEN, ["BH", "compare"], ["none", "few"]),
    "exceedance": (EXCEEDANCE, ["BH", "exceedance"], ["none", "many"]),
}


def decide(method, X, y, design, options, seed):
    """Return the selection. Short cuts spare a calibration only where it cannot change that."""
    if method == "compare":
        table = ct.compare(X, y, n_permutations=2, **options, **design).table
        if ct.lsu(table.pvalue, 4 * Q).any():
            table = ct.compare(X, y, n_permutations=N_PERMUTATIONS, **options, **design).table
        return table.rejected.to_numpy()
    if options.get("counts"):
        X = ct.LogCPM(min_count=0).fit_transform(X)
    options = {**options, **(METHODS[method] or {})}
    if method == "exceedance":
        selector = ct.SelectCopulaFdx(FDP, Q, n_permutations=N_PERMUTATIONS, random_state=seed)
        return selector.set_params(**options).fit(X, y, **design).get_support()
    marginal = {key: options[key] for key in MARGINAL if key in options}
    p = ct.permutation_pvalues(X, y, n_permutations=1, **marginal, **design).observed
    # The guard never allows a level above 4 q, and no rule goes higher without a discovery.
    if method == "BH" or not ct.lsu(p, 4 * Q).any():
        return ct.lsu(p, Q)
    selector = ct.SelectCopulaFdr(Q, n_permutations=N_PERMUTATIONS, random_state=seed, **options)
    if selector.rule == "linear":  # its level lies between q and the guard's own
        highest = selector.set_params(bound="empirical").fit(X, y, **design).get_support()
        if selector.q_adjusted_ == Q or np.array_equal(highest, ct.lsu(p, Q)):
            return highest
    return selector.set_params(bound="sharper").fit(X, y, **design).get_support()


def run_cell(folder, part, name, method, effects):
    """Add runs, 50 at a time, until the standard error is small enough. Methods share data sets.

    A rate of ours that then looks too high gets more runs, until its error is halved. No rate needs
    an error below a tenth of itself.
    """
    seed = zlib.crc32(f"{name} {effects}".encode())
    file = folder / f"{part}-{seed}-{method}.json"
    if not file.exists():
        scenario, (share, size, fewest) = PARTS[part][0][name], EFFECTS[effects]
        fewest = EFFECTS["none"][2] if part == "exceedance" else fewest  # rare events too
        rng, errors, powers, warned = np.random.default_rng(seed), [], [], []

        def run_until(precision):
            while (
                len(errors) < fewest
                or len(errors) % 50
                or standard_error(errors) > max(precision, np.mean(errors) / 10)
            ):
                X, y, design, real = scenario.data(share, size, rng)
                with warnings.catch_warnings(record=True, action="always") as caught:
                    rejected = decide(method, X, y, design, scenario.options, len(errors))
                warned.append(any("differ in spread" in str(each.message) for each in caught))
                fdp = rejected[~real].sum() / max(rejected.sum(), 1)
                errors.append(fdp > FDP if part == "exceedance" else fdp)
                powers.append(rejected[real].sum() / max(real.sum(), 1))

        run_until(PRECISION)
        if method != "BH" and np.mean(errors) > Q + standard_error(errors):
            run_until(PRECISION / 2)
        cell = {"part": part, "data": name, "method": method, "effects": effects}
        found = {"rate": np.mean(errors), "error": standard_error(errors), "power": np.mean(powers)}
        pd.Series({**cell, **found, "warned": np.mean(warned), "runs": len(errors)}).to_json(file)
    return pd.read_json(file, typ="series")


def main(folder, parts):
    folder.mkdir(exist_ok=True)
    cells = [
        (part, name, method, effects)
        for part in parts
        for name, scenario in PARTS[part][0].items()
        for method in PARTS[part][1]
        for effects in PARTS[part][2]
        if (method, scenario.options.get("test")) != ("permutation", "welch")
    ]
    results = pd.DataFrame(Parallel(-1)(delayed(run_cell)(folder, *cell) for cell in cells))
    results.round(4).to_csv(folder / "validity.csv", index=False)
    if "skewed" in parts:
        draw(results, Q).savefig(folder / "validity.png", dpi=90)
    print(overview(results).round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or list(PARTS))
