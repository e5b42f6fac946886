"""What is known of each sample, apart from its features."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from copulatest._validation import Array
from copulatest.inputs.containers import Matrix
from copulatest.inputs.doubts import doubt_classes, doubt_covariate, doubt_spelling, doubt_text
from copulatest.inputs.variables import Variable, read_covariates, read_outcome, read_variable


@dataclass(frozen=True)
class Samples:
    """The variables of `n` samples, checked."""

    n: int
    y: Variable | None = None
    covariates: Sequence[Variable] = ()
    groups: Variable | None = None
    subjects: Variable | None = None

    @classmethod
    def read(
        cls,
        shape: tuple[int, int],
        y: ArrayLike | None,
        covariates: Matrix | None,
        groups: ArrayLike | None,
        subjects: ArrayLike | None,
    ) -> Self:
        """Check a user's arguments against the `shape` of X."""
        n, m = shape
        if isinstance(y, Sized) and getattr(y, "ndim", None) != 0 and len(y) == m != n:
            raise ValueError(
                f"X has {n} samples, but y has {m}, as many as X has columns. X must have a row "
                "for each sample and a column for each feature: pass its transpose, X.T."
            )
        if n < 2:
            raise ValueError(f"X needs at least 2 samples, got {n} sample.")
        return cls(
            n,
            None if y is None else read_outcome(y, n),
            read_covariates(covariates, n),
            None if groups is None else read_variable(groups, "groups", n),
            None if subjects is None else read_variable(subjects, "subjects", n),
        )

    def take(self, rows: Array) -> Self:
        """Return the variables of some samples."""
        y, groups, subjects = (
            each and each.take(rows) for each in (self.y, self.groups, self.subjects)
        )
        return type(self)(
            len(rows), y, [each.take(rows) for each in self.covariates], groups, subjects
        )

    def doubt(self, *, continuous: bool) -> None:
        """Warn of likely slips. That comes before any error, which they may explain."""
        factors = (self.y.factors or [self.y]) if self.y else []
        for factor in factors:
            doubt_text(factor)
            if not continuous:
                doubt_classes(factor, "class")
        for covariate in self.covariates:
            doubt_covariate(covariate)
        if self.groups:
            doubt_classes(self.groups, "group")
        if self.subjects:
            doubt_spelling(self.subjects, "subject")
