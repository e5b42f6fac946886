"""Draw the six figures of Bodnar and Dickhaus: python examples/paper_figures.py [folder]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import copulatest as ct

M, M0, Q = 20, 16, 0.05
SIZES = {"m": M, "m0": M0, "q": Q}
FAMILIES = {
    "clayton": (
        ct.ClaytonCopula,
        np.r_[0, 0.002, np.geomspace(0.02, 1.4, 12), np.geomspace(1.7, 20, 10)],
    ),
    "gumbel": (
        ct.GumbelCopula,
        1 + np.r_[0, 0.002, np.geomspace(0.05, 4.5, 12), np.geomspace(5.6, 39, 8)],
    ),
}

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

for name, (family, etas) in FAMILIES.items():
    copulas = [family(eta) for eta in etas]
    axes = {
        kind: plt.subplots(figsize=(5, 3.5), layout="constrained")[1]
        for kind in ("z_star", "fdr", "std")
    }
    display = ct.FdrBoundsDisplay.from_family(name, etas, **SIZES, ax=axes["fdr"])
    xlabel = display.ax_.get_xlabel()

    below = [copula.z_cdf(ct.z_star(copula, m=M, q=Q)) for copula in copulas]
    axes["z_star"].plot(etas[1:], below[1:], color="black")
    axes["z_star"].plot(etas[0], below[0], "o", color="black")  # independence
    axes["z_star"].set(xlabel=xlabel, ylabel="P(Z ≤ z*)")

    fdp_std = [ct.fdp_distribution(copula, **SIZES).std() for copula in copulas]
    bound_std = [ct.simulate_bound(copula, **SIZES, random_state=0).std for copula in copulas]
    axes["std"].plot(etas, fdp_std, color="black", label="False discovery proportion")
    axes["std"].plot(etas, bound_std, "-.", color="#009E73", label="Sharper bound's integrand")
    axes["std"].set(xlabel=xlabel, ylabel="Standard deviation")
    axes["std"].legend()

    for kind, ax in axes.items():
        ax.figure.savefig(folder / f"{name}_{kind}.png", dpi=110)
    print(
        f"{name}: lowest FDR {display.exact.min():.4f} at eta = {etas[display.exact.argmin()]:.1f};"
        f" highest standard deviation {max(bound_std):.3f} (integrand), {max(fdp_std):.3f} (FDP);"
        f" P(Z <= z*) = {below[1]:.2f} at eta = {etas[1]:.3f}"
    )
