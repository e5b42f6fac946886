"""Raw sequencing counts: which features to keep, and how to make the samples comparable."""
