"""The report: paragraphs on the test, the findings, the assumptions, and for a methods section."""

import html

from copulatest._validation import Array
from copulatest.calibration.fit import Fit
from copulatest.calibration.result import Calibration
from copulatest.reporting import exceedance, level, tested

METHODS = "For a methods section:"


class Report(str):
    """Text that a notebook shows as paragraphs."""

    @property
    def methods(self) -> str:
        """The sentences for a methods section."""
        return self.rpartition(METHODS)[2].strip() if METHODS in self else ""

    def _repr_html_(self) -> str:
        paragraphs = html.escape(self).split("\n\n")
        return "".join(f'<p class="tex2jax_ignore mathjax_ignore">{p}</p>' for p in paragraphs)


def describe(fit: Fit, p: Array | None) -> Report:
    """Describe a calibration, and its decisions on `p` if there is one."""
    warnings = [[f"Warning: {each}"] for each in fit.warnings]
    only_in = tested.only_in_one_class(fit.description)
    if fit.hypotheses.m == 0:
        nothing = "No feature could be tested, so nothing is gained and nothing is rejected."
        paragraphs = [tested.design(fit), [nothing], only_in, *warnings]
    else:
        procedure = level if isinstance(fit, Calibration) else exceedance
        paragraphs = [
            tested.design(fit),
            procedure.findings(fit, p),
            only_in,
            [*procedure.assumptions(fit), tested.equal_spread(fit.description)],
            *warnings,
            [METHODS, *tested.methods(fit), *procedure.methods(fit, p)],
        ]
    return Report("\n\n".join(" ".join(filter(None, each)) for each in paragraphs if each))
