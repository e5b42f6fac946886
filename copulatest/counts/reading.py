"""Raw counts, checked."""

import numpy as np

from copulatest._validation import first_position
from copulatest.inputs.features import Features


def check_counts(features: Features) -> float:
    """Refuse values that are no counts, by their place, and return the highest."""
    if features.is_sparse and not np.any(
        ~np.isfinite(features.values.data) | (features.values.data < 0)
    ):
        return float(features.values.data.max(initial=0))
    highest = 0.0
    for columns in features.panels(np.arange(features.shape[1])):
        panel = features.read(columns)
        if (odd := ~(panel >= 0)).any():
            row, column = first_position(odd)
            place = f"{features.sample_name(row)}, column {features.name(columns[column])}"
            if np.isnan(panel[row, column]):
                raise ValueError(
                    f"Counts cannot be missing, but X holds NaN in {place}. Write 0 where nothing "
                    "was counted, or leave the feature out."
                )
            raise ValueError(
                f"Negative values in data that must be counts: X holds {panel[row, column]:g} in "
                f"{place}. Pass the raw counts, before any logarithm or scaling."
            )
        highest = max(highest, panel.max())
    return highest
