"""What was tested, kept for the report after the data are gone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._validation import Array
from copulatest.checks.untestable import OnlyIn
from copulatest.margins import MARGINS, Margins


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """A test and its design in plain values. `classes` is None unless y holds classes.

    `slopes` and `categories` name the covariates, the latter with their numbers of levels.
    `only_in` lists each class with the features that it alone has. The `suits_` fields say what
    advice this study can use.
    """

    test: str
    title: str
    alternative: str
    sign: str
    resampling: str
    n_samples: int = 0
    classes: Array | None = None
    class_sizes: tuple[tuple[object, int], ...] = ()
    slopes: tuple[object, ...] = ()
    categories: tuple[tuple[object, int], ...] = ()
    n_groups: int = 0
    margins: str = "parametric"
    effect_title: str = ""
    pools_spread: bool = False
    spread_checked: bool = False
    suits_permutation: bool = False
    suits_welch: bool = False
    only_in: OnlyIn = ()
    rows_are_evidence: bool = True

    @property
    def corrected_often(self) -> bool:
        """Whether a correction is routine under these margins."""
        return MARGINS[self.margins].corrected_often

    @classmethod
    def of_statistics(cls, df: float, alternative: str) -> Self:
        """Describe z or t statistics that came without their samples."""
        name, title = "z", "a z-test"
        if df < np.inf:
            name, title = "t", f"a t-test on {df:g} degrees of freedom"
        return cls(
            test=name,
            title=title,
            alternative=alternative,
            sign="The statistics and their correlations were supplied.",
            resampling="gaussian",
        )

    @classmethod
    def of(cls, margins: Margins, resampling: str) -> Self:
        """Describe a test on its margins."""
        test, design = margins.test, margins.test.design
        y = None if design.continuous and len(design.levels) > 2 else design.y
        slopes = [each for each in design.covariates if each.numbers is not None]
        categories = [each for each in design.covariates if each.numbers is None]
        return cls(
            test=test.name,
            title=test.title,
            alternative=test.alternative,
            sign=test.explain_sign(),
            resampling=resampling,
            n_samples=len(design.codes),
            classes=None if y is None else y.levels,
            class_sizes=() if y is None else tuple(zip(y.labels, y.sizes.tolist(), strict=True)),
            slopes=tuple(each.name for each in slopes),
            categories=tuple((each.name, len(each.levels)) for each in categories),
            n_groups=len(design.groups),
            margins=margins.name,
            rows_are_evidence=margins.rows_are_evidence,
            effect_title=test.effect_title,
            pools_spread=test.pools_spread,
        )
