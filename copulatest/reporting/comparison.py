"""The report on several contrasts of one table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from copulatest._validation import Array
from copulatest.calibration.result import Calibration
from copulatest.reporting import level, tested
from copulatest.reporting.report import METHODS, Report, account, joined, software

_WELCH = (
    "Welch's test was chosen because the classes differ in spread, which would make the pooled "
    "t-test's p-values too small."
)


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
    opening = [headline(name, fit, p) for name, (fit, p) in fits.items()] if len(fits) > 1 else []
    paragraphs = [joined(opening)]
    for name, (fit, p) in fits.items():
        first, *others = account(replace(fit, warnings=(*warnings, *fit.warnings)), p)
        welch = _WELCH if name in switched else ""
        paragraphs += [joined([f"{name}:" if opening else "", preparation, welch, first]), *others]
        warnings = ()  # those on the whole table come once
    return Report("\n\n".join(filter(None, [*paragraphs, _methods(fits, preparation, switched)])))


def _methods(
    fits: Mapping[str, tuple[Calibration, Array]], preparation: str, switched: Sequence[str]
) -> str:
    """Say each sentence once, with the contrasts that it concerns if those are not all."""
    tests, procedures = defaultdict(list), defaultdict(list)
    for name, (fit, _) in fits.items():
        tests[tested.methods(fit, ""), name in switched].append(name)
        procedures[level.methods(fit)].append(name)
    sentences = [METHODS, preparation]
    for (_, welch), names in tests.items():
        fit = fits[names[0]][0]
        sentence = tested.methods(
            fit, f"each feature for {tested.listed(names)}" if len(fits) > 1 else None
        )
        sentences.append(
            f"{sentence[:-1]}, since the classes differed in spread." if welch else sentence
        )
    for sentence, names in procedures.items():
        scope = "each contrast" if len(procedures) == 1 else tested.listed(names)
        sentences.append(f"Within {scope}, w{sentence[1:]}" if len(fits) > 1 else sentence)
    return joined([*sentences, software(fit)])
