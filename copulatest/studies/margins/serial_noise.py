"""The noise of time series: how a panel shows it, and what is learned of it from many features."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.features import N_LEARNED, Features
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import Squares, unit_residuals
from copulatest.studies.margins.serial_sandwich import Sandwich
from copulatest.studies.time_series.assumptions import ASSUMPTIONS
from copulatest.studies.time_series.gaps import bridged, kept_shares
from copulatest.studies.time_series.kinds import Kinds
from copulatest.studies.time_series.prior import Prior, n_effective_with_gaps
from copulatest.studies.time_series.spread import Spread, measure_spread
from copulatest.studies.time_series.stand_ins import directions, patterns

_FEW_PATTERNS = 8  # of gaps, for each of which directions of its own cost little

# Columns with the same gaps, their projections on u and the stand-ins, the kinds' variances along
# those, and the columns' spread.
Pattern: TypeAlias = tuple[Array, Array, Array, Spread]


@dataclass(frozen=True, eq=False)
class Projector:
    """Projects columns on the `directions`: the tested regressor u, and then the stand-ins.

    `variances` are those of each of the `kinds` of memory along them. A column with gaps gets
    directions of its own, unless the projector `bridges` small gaps.
    """

    test: LinearTest
    kinds: Kinds
    directions: Array
    variances: Array
    bridges: bool

    def project(self, panel: Array, squares: Squares) -> Iterator[Pattern]:
        """Yield what the testable columns show, for one pattern of gaps after another."""
        model, steps, design = self.test.model, self.kinds.steps, self.test.design
        order, known = np.argsort(steps), ~np.isnan(panel)
        residuals = model.residuals(panel, model.scaled(panel)).values
        shares = self.bridged_shares(known)
        if (gappy := np.flatnonzero(~np.isnan(shares))).size:
            place = np.ix_(order, gappy)
            # Gaps weaken white noise along every direction, by the root of the share that is kept.
            residuals[place] = bridged(residuals[place], known[place]) / np.sqrt(shares[gappy])
            known[:, gappy] = True
        for present, columns in patterns(known):
            if present.all():
                own, variances = self.directions, self.variances
            elif (found := directions(design, steps, present)) is not None:
                own = found[:, : self.directions.shape[1]]  # the prior knows no further ones
                variances = self.kinds.variances(own)
            else:
                continue
            some = slice(None) if len(columns) == panel.shape[1] else columns  # without a copy
            spread = measure_spread(design, order[present[order]], own, residuals[:, some])
            projections = residuals[:, some].T @ own
            projections[:, 0] = np.sqrt(np.nan_to_num(squares.effect[some]))  # without its sign
            yield columns, projections, variances, spread

    def bridged_shares(self, present: Array) -> Array:
        """Return the share of the effect's weight in columns whose gaps are bridged, else NaN."""
        shares = np.full(present.shape[1], np.nan)
        if self.bridges and (gappy := ~present.all(axis=0)).any():
            shares[gappy] = kept_shares(present[:, gappy], self.directions)
        return shares


class Noise(NamedTuple):
    """What the features share: a prior under each assumption, and the sandwich."""

    projector: Projector
    priors: dict[str, Prior]
    sandwich: Sandwich


def learn_noise(test: LinearTest, steps: Array, directions: Array, features: Features) -> Noise:
    """Learn from some features which kinds of memory occur, and whether the spread differs."""
    panels = features.panels(features.sampled(np.arange(features.shape[1]), N_LEARNED))
    kinds = Kinds(steps, directions[:, 0])
    bridges = _have_many_patterns(map(features.read, panels))
    projector = Projector(test, kinds, directions, kinds.variances(directions), bridges)

    groups, spreads = [], [Spread.blank(0)]
    for panel in map(features.read, panels):
        panel[:, ~features.varies(panel)] = np.nan
        for _, projections, variances, spread in projector.project(panel, test.squares(panel)):
            noisy = np.abs(projections[:, 1:]).max(axis=1) > 1e-9
            groups.append((projections[noisy], variances))
            spreads.append(np.array(spread)[:, noisy])

    excerpt = features.read_some()
    is_bridged = ~np.isnan(projector.bridged_shares(~np.isnan(excerpt)))
    n_effective = n_effective_with_gaps(excerpt, kinds.steps, is_bridged)
    priors = {
        name: Prior(assumption, kinds, directions, projector.variances, groups, n_effective)
        for name, assumption in ASSUMPTIONS.items()
    }
    residuals = unit_residuals(test.design, excerpt)[0][np.argsort(steps)]
    sandwich = Sandwich.learn(Spread(*np.hstack(spreads)), directions, residuals)
    return Noise(projector, priors, sandwich)


def _have_many_patterns(panels: Iterable[Array]) -> bool:
    seen: set[bytes] = set()
    for panel in panels:
        seen.update(missing.tobytes() for missing, _ in patterns(np.isnan(panel)))
        if len(seen) > _FEW_PATTERNS:
            return True
    return False
