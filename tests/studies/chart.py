"""The results of the validity study as a short table and a chart."""

from matplotlib.figure import Figure

from copulatest.plotting.base import BLUE, GREEN, GREY, VERMILION

TITLES = {
    "skewed": "Skewed and sparse data",
    "recommended": "The recommended call",
    "designs": "Subjects and contrasts",
    "exceedance": "Exceedance",
}
STYLES = {
    "BH": {"fmt": "x", "color": GREY},
    "default": {"fmt": "o", "color": BLUE},
    "permutation": {"fmt": "s", "color": GREEN},
    "recommended": {"fmt": "D", "color": VERMILION},
    "exceedance": {"fmt": "o", "color": BLUE},
}


def overview(results):
    """Return each method's worst row, and its mean power beside BH's on the same rows."""
    keys = ["part", "data", "effects"]
    paired = results.merge(
        results[results.method == "BH"][[*keys, "power"]], on=keys, suffixes=("", " BH")
    )
    by = ["part", "method"]
    worst = paired.loc[paired.groupby(by, sort=False).rate.idxmax()].set_index(by)
    powers = paired[paired.effects != "none"].groupby(by, sort=False)[["power", "power BH"]].mean()
    runs = paired.groupby(by, sort=False).runs.agg(["min", "max"])
    return worst[["data", "effects", "rate", "error"]].join(powers).join(runs)


def draw(results, target):
    """Draw every row with two standard errors, one panel for each part and kind of effects."""
    heights = results.groupby("part", sort=False).data.nunique()
    figure = Figure(figsize=(10, 1.5 + 0.36 * heights.sum()), layout="constrained")
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights + 3)[:, 0]
    for band, (part, rows) in zip(bands, results.groupby("part", sort=False), strict=True):
        names, methods = list(rows.data.unique()), list(rows.method.unique())
        axes = band.subplots(1, rows.effects.nunique(), sharey=True)
        for ax, (effects, panel) in zip(axes, rows.groupby("effects", sort=False), strict=True):
            for method, own in panel.groupby("method", sort=False):
                places = own.data.map(names.index) + 0.22 * (
                    methods.index(method) - (len(methods) - 1) / 2
                )
                ax.errorbar(
                    own.rate, places, xerr=2 * own.error, ms=4, lw=1, label=method, **STYLES[method]
                )
            ax.axvline(target, color="black", lw=0.8, ls="--")
            ax.set_xscale("symlog", linthresh=0.1, linscale=2)
            ticks = [0, 0.05, 0.1, *([0.3, 1] if panel.rate.max() > 0.1 else [])]
            ax.set_xticks(ticks, map(str, ticks))
            ax.set(xlim=(-0.004, 1.2 * ticks[-1]), title=f"Real effects: {effects}")
            ax.set_xlabel("P(FDP > 0.1)" if part == "exceedance" else "False discovery rate")
            ax.grid(axis="y", lw=0.3)
        axes[0].set_yticks(range(len(names)), names)
        axes[0].invert_yaxis()
        band.suptitle(TITLES[part], fontweight="bold")
        band.legend(
            *axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False
        )
    return figure
