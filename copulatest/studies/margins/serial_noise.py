"""The noise of time series: how a panel shows it, and what is learned of it from many features."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.features import N_LEARNED, Features
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import Squares
from copulatest.studies.margins.serial_sandwich import Sandwich
from copulatest.studies.time_series.assumptions import ASSUMPTIONS
from copulatest.studies.time_series.gaps import bridged, kept_shares
from copulatest.studies.time_series.kinds import Kinds, Variances
from copulatest.studies.time_series.prior import Prior, n_effective_with_gaps
from copulatest.studies.time_series.spread import Spread, measure_spread
from copulatest.studies.time_series.stand_ins import directions_of, patterns

_FEW_PATTERNS = 8  # of gaps, for each of which directions of its own cost little

# Some columns, their projections on u and the stand-ins, the kinds' variances along those, and the
# columns' spread.
Pattern: TypeAlias = tuple[Array, Array, Variances, Spread]


@dataclass(frozen=True, eq=False)
class Projector:
    """Projects columns on the `directions`: the tested regressor u, and then the stand-ins.

    `variances` are those of each of the `kinds` of memory along them. A column with a regressor of
    its own gets directions of its own. So does one with gaps, unless the projector `bridges` them.
    """

    test: LinearTest
    kinds: Kinds
    directions: Array
    variances: Variances
    bridges: bool

    def project(self, panel: Array, squares: Squares) -> Iterator[Pattern]:
        """Yield what the testable columns show, for some of them at a time."""
        test, order = self.test, np.argsort(self.kinds.steps)
        known, residuals = ~np.isnan(test.values(panel)), test.residuals(panel)
        shares = self.bridged_shares(known)
        if (gappy := np.flatnonzero(~np.isnan(shares))).size:
            place = np.ix_(order, gappy)
            # Gaps weaken white noise along every direction, by the root of the share that is kept.
            residuals[place] = bridged(residuals[place], known[place]) / np.sqrt(shares[gappy])
            known[:, gappy] = True
        for columns, own, variances in self._directions(test.regressors(panel), known):
            some = slice(None) if len(columns) == panel.shape[1] else columns  # without a copy
            present = known[order[:, None], columns[: len(own)]]
            rows = order[np.nonzero(present.T)[1].reshape(len(own), -1).T]
            spread = measure_spread(test.design, rows, own, values := residuals[:, some])
            projections = values.T @ own[0] if len(own) == 1 else (values.T[:, None] @ own)[:, 0]
            projections[:, 0] = np.sqrt(np.nan_to_num(squares.effect[some]))  # without its sign
            yield columns, projections, variances, spread

    def _directions(
        self, regressors: Array, known: Array
    ) -> Iterator[tuple[Array, Array, Variances]]:
        """Yield columns with their directions and variances: shared ones, or one set for each."""
        alone = np.arange(known.shape[1])
        if not self.test.has_own_regressors:
            for present, columns in patterns(known):
                if present.all():
                    yield columns, self.directions, self.variances
                elif len(columns) > 1:
                    own = np.where(present[:, None], regressors, np.nan)
                    yield from ((columns, x, y) for _, x, y in self._own_directions(own))
                else:
                    continue
                alone[columns] = -1
            alone = alone[alone >= 0]
            regressors = np.where(known[:, alone], regressors, np.nan)
        yield from ((alone[some], x, y) for some, x, y in self._own_directions(regressors))

    def _own_directions(self, regressors: Array) -> Iterator[tuple[Array, Array, Variances]]:
        for columns, found in directions_of(self.test.design, self.kinds.steps, regressors):
            own = found[..., : self.directions.shape[2]]  # the prior knows no further ones
            yield columns, own, Variances.of(self.kinds.variances(own))

    def bridged_shares(self, present: Array) -> Array:
        """Return the share of the effect's weight in columns whose gaps are bridged, else NaN."""
        shares = np.full(present.shape[1], np.nan)
        if self.bridges and (gappy := ~present.all(axis=0)).any():
            shares[gappy] = kept_shares(present[:, gappy], self.directions[0])
        return shares


class Noise(NamedTuple):
    """What the features share: a prior under each assumption, and the sandwich."""

    projector: Projector
    priors: dict[str, Prior]
    sandwich: Sandwich


def learn_noise(test: LinearTest, steps: Array, directions: Array, features: Features) -> Noise:
    """Learn from some features which kinds of memory occur, and whether the spread differs."""
    panels = features.panels(features.sampled(np.arange(features.shape[1]), N_LEARNED))
    kinds = Kinds(steps, directions[..., 0])
    bridges = not test.has_own_regressors and _have_many_patterns(map(features.read, panels))
    projector = Projector(
        test, kinds, directions, Variances.of(kinds.variances(directions)), bridges
    )

    groups, spreads = [], [Spread.blank(0)]
    for panel in map(features.read, panels):
        panel[:, ~features.varies(panel)] = np.nan
        for _, projections, variances, spread in projector.project(panel, test.squares(panel)):
            noisy = np.abs(projections[:, 1:]).max(axis=1) > 1e-9
            if noisy.any():
                groups.append((projections[noisy], variances.take(noisy)))
                spreads.append(np.array(spread)[:, noisy])

    excerpt = features.read_some()
    is_bridged = ~np.isnan(projector.bridged_shares(~np.isnan(values := test.values(excerpt))))
    n_effective = n_effective_with_gaps(values, kinds.steps, is_bridged)
    priors = {
        name: Prior(assumption, kinds, directions, projector.variances, groups, n_effective)
        for name, assumption in ASSUMPTIONS.items()
    }
    residuals = test.unit_residuals(excerpt)[0][np.argsort(steps)]
    sandwich = Sandwich.learn(Spread(*np.hstack(spreads)), directions, residuals)
    return Noise(projector, priors, sandwich)


def _have_many_patterns(panels: Iterable[Array]) -> bool:
    seen: set[bytes] = set()
    for panel in panels:
        seen.update(missing.tobytes() for missing, _ in patterns(np.isnan(panel)))
        if len(seen) > _FEW_PATTERNS:
            return True
    return False
