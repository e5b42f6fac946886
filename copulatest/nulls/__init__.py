"""Null p-values: stored or streamed, in batches, with their hypotheses."""
