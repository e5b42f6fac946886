"""Whether the data suit their design and margins. Most faults show in a mean over the features."""
