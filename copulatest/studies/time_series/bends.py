"""How much each stand-in says about the noise, if the real effect may be curved.

Warming that speeds up is no straight line, and its bends fall into the slowest stand-ins. There
they look like a random walk, so that a larger change would give weaker evidence. The r-th stand-in
is therefore taken to hold a bend with the variance b_r z_0^2, where z_0 is the effect. It counts
by the share of its variance that is noise, so a feature without an effect keeps nearly all of it.
"""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.studies.time_series.stand_ins import FEWEST_STAND_INS

# b_r is this share for the slowest two, as for a change that begins late in the record. From
# there it falls as r^-4, like the spectrum of a line with a kink. That of a walk falls as r^-2.
_BEND, _SLOWEST, _DECAY = 0.5, 2, 4


def weights_beside_bends(effects: Array, stand_ins: Array) -> Array:
    """Return a weight of at most 1 for each stand-in, with a row for each feature.

    The weights do not depend on the slow stand-ins themselves. Discounting the large ones would
    bias the noise downwards, and gave false trends in 30 % of the studies of random walks.
    """
    size = stand_ins.shape[1]
    shares = _BEND * np.minimum(_SLOWEST / np.arange(1, size + 1), 1) ** _DECAY
    noise = np.mean(stand_ins[:, size // 2 :] ** 2, axis=1, keepdims=True) + 1e-300
    lost = 1 - noise / (noise + shares * effects[:, None] ** 2)
    # The weights' sum is the degrees of freedom, of which enough must stay to learn the memory.
    spare = (size - FEWEST_STAND_INS) / np.maximum(lost.sum(axis=1, keepdims=True), 1e-300)
    return 1 - lost * np.minimum(spare, 1)
