"""The results of the validity study as a short table and a small chart."""

from matplotlib.figure import Figure

from copulatest.plotting.base import BLUE, GREY

SHOWN = [
    "Golub's ALL, 3 against 24",
    "Bladder cancer, 4 against 36",
    "Log-normal, 5 against 50",
    "Counts, 15 against 285",
    "Welch, 5 against 20, unequal",
]


def overview(results):
    """Return each method's worst row, and its mean power on the data that all methods take."""
    keys = ["part", "data", "effects"]
    n_methods = results.groupby(keys).method.transform("size")
    results = results.assign(shared=n_methods == n_methods.groupby(results.part).transform("max"))
    paired = results.merge(
        results[results.method == "BH"][[*keys, "power"]], on=keys, suffixes=("", " BH")
    )
    by = ["part", "method"]
    worst = paired.loc[paired.groupby(by, sort=False).rate.idxmax()].set_index(by)
    powers = (
        paired[(paired.effects != "none") & paired.shared]
        .groupby(by, sort=False)[["power", "power BH"]]
        .mean()
    )
    runs = paired.groupby(by, sort=False).runs.agg(["min", "max"])
    return worst[["data", "effects", "rate", "error"]].join(powers).join(runs)


def draw(results, target):
    """Draw how often skewed data without any real effect give a discovery."""
    rows = results[(results.part == "skewed") & (results.effects == "none")]
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    ax = figure.subplots()
    for method, label, colour, shift in (
        ("BH", "Benjamini-Hochberg", GREY, -0.2),
        ("default", "copulatest", BLUE, 0.2),
    ):
        own = rows[rows.method == method].set_index("data").loc[SHOWN]
        places = [place + shift for place in range(len(SHOWN))]
        ax.barh(places, own.rate, 0.4, xerr=2 * own.error, color=colour, label=label)
    ax.axvline(target, color="black", lw=0.8, ls="--", label=f"Promised: {target}")
    ax.set_yticks(range(len(SHOWN)), SHOWN)
    ax.invert_yaxis()
    ax.set_xlabel("False discovery rate when nothing is real")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
