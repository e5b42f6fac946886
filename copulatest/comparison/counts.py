"""Raw counts on their way to the studies: summed for each subject, filtered and scaled."""

from copulatest._validation import Array
from copulatest.counts.filtering import MIN_COUNT, expressed, kept_counts
from copulatest.counts.reading import ask_for_counts, check_counts, doubt_fractions
from copulatest.counts.scaling import PRIOR_COUNT, library_sizes, log_cpm
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.subjects.units import sum_by_subject


def normalise(features: Features, samples: Samples) -> tuple[Features, Samples, Array, str]:
    """Do what `LogCPM` does, to the sums of each subject's samples if there are subjects.

    Return the values, their variables, which features are kept, and sentences on all that.
    """
    highest, opening = check_counts(features), "The"
    doubt_fractions(features, highest, refuse_logarithms=True)
    mixes = ""
    if samples.subjects:
        features, samples, mixes = sum_by_subject(features, samples)
        highest, opening = (
            features.values.max(),
            "Counts were summed for each subject and class, and the",
        )
    if not (kept := expressed(features, samples.y, MIN_COUNT, highest)).any():
        raise ValueError(f"No feature has enough counts to be tested. {ask_for_counts(features)}")
    counts = kept_counts(features, kept)
    sizes = library_sizes(counts)
    values = log_cpm(counts, sizes, sizes.mean(), PRIOR_COUNT)
    account = (
        f"{opening} {kept.sum():,} of {len(kept):,} features with enough counts were turned into "
        "log2 counts per million after TMM normalisation (Robinson and Oshlack 2010)."
    )
    return features.transformed(values, kept), samples, kept, f"{account} {mixes}".strip()
