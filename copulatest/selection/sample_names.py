"""The names of samples, kept through `transform`."""

from copulatest._utils.containers import Matrix, is_anndata
from copulatest._utils.validation import is_pandas


class KeepsSampleNames:
    """Gives the frame of ``set_output("pandas")`` the names of an AnnData's samples.

    It must come before the class whose `transform` scikit-learn wraps.
    """

    def transform(self, X: Matrix) -> Matrix:
        """Transform X, and label the rows of a resulting frame."""
        result = super().transform(X)  # type: ignore[misc]
        if is_pandas(result) and is_anndata(X):
            result.index = X.obs_names
        return result
