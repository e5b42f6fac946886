"""What was tested, kept for the report after the data are gone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._validation import Array
from copulatest.margins.parametric import Margins
from copulatest.margins.permutation import PermutationMargins


@dataclass(frozen=True, eq=False)
class Description:
    """A test and its design in plain values. `classes` is None unless y holds classes.

    `slopes` and `categories` name the covariates, the latter with their numbers of levels.
    """

    test: str
    title: str
    alternative: str
    sign: str
    n_samples: int
    classes: Array | None
    class_sizes: tuple[tuple[object, int], ...]
    slopes: tuple[object, ...]
    categories: tuple[tuple[object, int], ...]
    n_groups: int
    resampling: str
    margins: str
    offers_permutation: bool
    effect_title: str = ""
    pools_spread: bool = False

    @classmethod
    def of_statistics(cls, df: float, alternative: str) -> Self:
        """Describe z or t statistics that came without their samples."""
        name, title = "z", "a z-test"
        if df < np.inf:
            name, title = "t", f"a t-test on {df:g} degrees of freedom"
        sign = "The statistics and their correlations were supplied."
        return cls(
            name, title, alternative, sign, 0, None, (), (), (), 0, "gaussian", "parametric", False
        )

    @classmethod
    def of(cls, margins: Margins, resampling: str) -> Self:
        """Describe a test on its margins."""
        test, design = margins.test, margins.test.design
        y = None if design.continuous and len(design.levels) > 2 else design.y
        slopes = [each for each in design.covariates if each.numbers is not None]
        categories = [each for each in design.covariates if each.numbers is None]
        return cls(
            test.name,
            test.title,
            test.alternative,
            test.explain_sign(),
            len(design.codes),
            None if y is None else y.levels,
            () if y is None else tuple(zip(y.labels, y.sizes.tolist(), strict=True)),
            tuple(each.name for each in slopes),
            tuple((each.name, len(each.levels)) for each in categories),
            len(design.groups),
            resampling,
            margins.name,
            PermutationMargins.refusal(test) is None,
            test.effect_title,
            test.pools_spread,
        )
