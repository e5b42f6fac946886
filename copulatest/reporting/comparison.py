"""The report on several contrasts of one table."""

from collections.abc import Mapping, Sequence

from copulatest._validation import Array
from copulatest.calibration.result import Calibration
from copulatest.reporting.report import METHODS, Report, describe


def headline(name: str, fit: Calibration, p: Array) -> str:
    """Say in one line what a contrast found."""
    return (
        f"{name}: {fit.reject(p).sum():,} of {fit.hypotheses.m:,} tested features are discoveries "
        f"at a false discovery rate of {fit.q:g}."
    )


def describe_comparison(
    fits: Mapping[str, tuple[Calibration, Array]],
    preparation: str,
    switched: Sequence[str],
    warnings: Sequence[str],
) -> Report:
    """Describe each contrast in turn. Those that are `switched` took Welch's test."""
    paragraphs, methods = [preparation, *(f"Warning: {each}" for each in warnings)], {}
    for name, (fit, p) in fits.items():
        own = describe(fit, p)
        welch = ""
        if name in switched:
            welch = (
                " Welch's test was chosen because the classes differ in spread, which would make "
                "the pooled t-test's p-values too small."
            )
        paragraphs += [headline(name, fit, p) + welch, own.rpartition(METHODS)[0].strip() or own]
        methods[name] = own.methods + welch
    if len(methods) > 1:
        methods = {name: f"For {name}: {text}" for name, text in methods.items()}
        preparation += " Each contrast was a family of tests of its own."
    paragraphs.append(" ".join([METHODS, *filter(None, [preparation.strip()]), *methods.values()]))
    return Report("\n\n".join(filter(None, paragraphs)))
