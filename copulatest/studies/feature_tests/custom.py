"""A user's function, which returns statistics with their p-values, or scores alone."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, as_floats, check_unit_values
from copulatest.inputs.design import Design
from copulatest.inputs.variables import Variable
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.feature_tests.residuals import RotatedResiduals, subtract_class_means
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage

TestFunction: TypeAlias = Callable[[Array, Any], tuple[ArrayLike, ArrayLike] | ArrayLike]


class CallableTest(FeatureTest):
    """A function of X and y, which sets its own direction.

    Its first call shows whether it `gives_scores` alone. Those get their p-values only from the
    null rows, and have 1 until then.
    """

    name = "callable"
    outcome = None
    directional = False
    permutes_within_groups = True

    def __init__(self, design: Design, alternative: str, function: TestFunction) -> None:
        super().__init__(design, alternative)
        self.function, self.gives_scores = function, False
        named = getattr(function, "func", function)  # within a functools.partial
        self.title = f"the function {getattr(named, '__name__', type(named).__name__)}"

    @classmethod
    def reads_numbers(cls, y: Variable | None) -> bool:
        """Take any y for measurements that is a table of them, or differs in every sample."""
        is_measured = y is not None and (y.records is not None or len(y.levels) == len(y.codes))
        return is_measured or super().reads_numbers(y)

    def observe(self, panel: Array) -> Observation:
        """Return what the function gives for the columns that vary."""
        varies = np.fmax.reduce(panel) > np.fmin.reduce(panel)
        results = np.full((2, panel.shape[1]), np.nan)
        if varies.any():
            statistics, pvalues = self.call(panel[:, varies], self.design.codes)
            self.gives_scores = pvalues is None
            pending = np.where(np.isnan(statistics), np.nan, 1)
            results[:, varies] = statistics, pending if pvalues is None else pvalues
        return Observation.of(*results)

    def permuted(self, tail_sign: int) -> NullModel:
        """Return the model that calls the function on X as it is, with y permuted."""
        return _PermutedCalls(self)

    def rotated(self) -> NullModel:
        """Return the model that calls the function on rotated residuals."""
        return _RotatedCalls(self, self.residuals)

    def residuals(self, panel: Array) -> Array:
        """Return the residuals from any groups, and from the class means or the line of y."""
        design, present = self.design, ~np.isnan(panel)
        residuals = panel.copy()
        if design.continuous or len(design.groups) > 1:
            subtract_class_means(residuals, design.groups.codes)
        if not design.continuous:
            subtract_class_means(residuals, design.codes)
        elif design.y and design.y.numbers is not None:
            y = np.where(present, design.tested[design.codes], np.nan)
            subtract_class_means(y, design.groups.codes)
            residuals -= y * np.sum(y * residuals, axis=0) / np.sum(y**2, axis=0)
        return np.where(present, residuals, np.nan)

    def call(self, panel: Array, codes: Array) -> tuple[Array, Array | None]:
        """Call the function with the y of these codes. Return its statistics and any p-values."""
        y, m = self.design.y, panel.shape[1]
        result: Any = self.function(panel, y.as_given(codes) if y else None)
        is_vector = not isinstance(result, tuple | list) and np.shape(result) == (m,)
        shapes = list(map(np.shape, result)) if np.iterable(result) and not is_vector else []
        if shapes == [(m,), (m,)]:
            statistics, pvalues = result
            return as_floats(statistics, "statistics"), check_unit_values(pvalues, "pvalues")
        if is_vector or (isinstance(result, list) and shapes == [()] * m):
            return as_floats(result, "scores"), None
        raise ValueError(
            "A callable test must return (statistics, pvalues), or scores alone, each with one "
            f"value for each of the {m} columns that it is given."
        )


class _PermutedCalls(NullModel[tuple[Array], Array]):
    """The features without an effect then have exactly their null law, whatever the test is."""

    def __init__(self, test: CallableTest) -> None:
        self.test = test

    def prepare(self, panel: Array, storage: Storage) -> tuple[Array]:
        return (panel,)

    def draws_of(self, assignments: Array) -> Array:
        return assignments

    def compute(self, prepared: tuple[Array], draws: Array) -> Array:
        # The function may change the values that it is given.
        results = (self.test.call(prepared[0].copy(), codes) for codes in draws)
        return np.array([scores if pvalues is None else pvalues for scores, pvalues in results])


class _RotatedCalls(RotatedResiduals):
    def compute(self, prepared: tuple[Array], draws: list[Array]) -> Array:
        try:
            return super().compute(prepared, draws)
        except Exception as error:
            error.add_note(
                "Under the bootstrap a function gets Gaussian residuals, and not the values of X. "
                "If it needs those, such as counts, use permutations."
            )
            raise
