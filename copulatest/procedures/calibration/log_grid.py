"""A logarithmic grid that needs no logarithm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copulatest._utils.validation import Array


@dataclass(frozen=True)
class LogGrid:
    """Bins from 2^-`octaves` to 1, with 2^`bits` in each octave. Lower values share the first.

    A positive float is stored as its exponent followed by its mantissa. Read as an integer, its
    leading bits therefore number such bins: the bin is (integer >> `shift`) - `first`. Kernels that
    bin every null p-value use that formula themselves.
    """

    dtype: type[np.floating]
    octaves: int
    bits: int

    @cached_property
    def shift(self) -> int:
        """The number of bits that are dropped."""
        return int(np.finfo(self.dtype).nmant) - self.bits

    @cached_property
    def first(self) -> int:
        """The leading bits of 2^-`octaves`."""
        return int(self._leading_bits(2.0**-self.octaves))

    @cached_property
    def n_bins(self) -> int:
        """The number of bins. The last begins at 1."""
        return (self.octaves << self.bits) + 1

    def upper_edges(self) -> Array:
        """Return the value below which each bin ends."""
        octave, step = np.divmod(np.arange(1, self.n_bins + 1), 2**self.bits)
        return np.ldexp(1 + step / 2**self.bits, octave - self.octaves)

    def bin_of(self, values: Array | float) -> Array:
        """Return the bin of each value."""
        return np.minimum(np.maximum(self._leading_bits(values) - self.first, 0), self.n_bins - 1)

    def _leading_bits(self, values: Array | float) -> Array:
        floats = np.asarray(values, self.dtype)
        return floats.view(f"i{floats.itemsize}") >> self.shift
