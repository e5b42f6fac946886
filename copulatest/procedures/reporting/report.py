"""The report: paragraphs on the test, the findings, the assumptions, and for a methods section."""

import html
from collections.abc import Iterable, Sequence
from typing import cast

from copulatest._utils.validation import Array
from copulatest._utils.words import listed
from copulatest.procedures.calibration.exceedance import ExceedanceCalibration
from copulatest.procedures.calibration.fit import Fit
from copulatest.procedures.calibration.result import Calibration
from copulatest.procedures.reporting import exceedance, level, pvalues

METHODS = "For a methods section:"


class Report(str):
    """Text that a notebook shows as paragraphs."""

    @property
    def methods(self) -> str:
        """The sentences for a methods section."""
        return self.rpartition(METHODS)[2].strip() if METHODS in self else ""

    def _repr_html_(self) -> str:
        paragraphs = html.escape(self).split("\n\n")
        paragraphs = [each.replace("\n", "<br>") for each in paragraphs]
        return "".join(f'<p class="tex2jax_ignore mathjax_ignore">{p}</p>' for p in paragraphs)


def describe(fit: Fit, p: Array | None) -> Report:
    """Describe a calibration, and its decisions on `p` if there is one."""
    paragraphs = paragraphs_of(fit, p)
    if fit.hypotheses.m:
        procedure = (
            level.methods(fit, p)
            if isinstance(fit, Calibration)
            else exceedance.methods(cast(ExceedanceCalibration, fit))
        )
        paragraphs.append(
            joined(
                [
                    METHODS,
                    fit.account.model,
                    pvalues.methods(fit),
                    fit.account.left_out,
                    procedure,
                    software(fit),
                ]
            )
        )
    return Report("\n\n".join(paragraphs))


def paragraphs_of(fit: Fit, p: Array | None) -> list[str]:
    """Return the paragraphs on what was tested and found, what needs attention, and how."""
    procedure = level if isinstance(fit, Calibration) else exceedance
    found, how = ["No feature could be tested, so nothing is gained and nothing is rejected."], []
    if fit.hypotheses.m:
        found = [*procedure.outcome(fit, p), pvalues.under_each_assumption(fit, p)]
        how = [
            [*pvalues.sources(fit), *procedure.details(fit, p)],
            [*procedure.assumptions(fit), *fit.account.caveats],
        ]
    paragraphs = [
        [*fit.account.design, *found, attention(fit.warnings, [fit])],
        *([f"Warning: {each}"] for each in fit.warnings),
        fit.account.untested,
        *how,
    ]
    return [joined(each) for each in paragraphs if each]


def attention(warnings: Sequence[str], fits: Sequence[Fit]) -> str:
    """Say that there are warnings to read, or else what all these studies were checked for."""
    if warnings:
        return "Something needs your attention: see below."
    first, *others = (each.account.checks for each in fits)
    checks = [check for check in first if all(check in each for each in others)]
    return (
        f"The checks for {listed(checks)} gave no warning." if checks else "There was no warning."
    )


def software(fit: Fit) -> str:
    """Name the version that made a fit, and what to cite."""
    return (
        f"We used copulatest {fit.version}, which builds on Bodnar and Dickhaus (2014, Electronic "
        "Journal of Statistics 8(2), 2207-2241, doi:10.1214/14-EJS950)."
    )


def joined(sentences: Iterable[str]) -> str:
    """Make a paragraph of the sentences that are not empty."""
    return " ".join(filter(None, sentences))
