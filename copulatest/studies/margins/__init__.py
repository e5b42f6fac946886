"""Margins: the ways from a test's statistic to a p-value, and their registry."""

from copulatest.studies.margins.bootstrap import BootstrapMargins
from copulatest.studies.margins.moderated import ModeratedMargins
from copulatest.studies.margins.parametric import Margins
from copulatest.studies.margins.permutation import PermutationMargins
from copulatest.studies.margins.pooled import PooledMargins
from copulatest.studies.margins.serial import SerialMargins

MARGINS: dict[str, type[Margins]] = {
    kind.name: kind
    for kind in (
        Margins,
        PermutationMargins,
        ModeratedMargins,
        BootstrapMargins,
        SerialMargins,
        PooledMargins,
    )
}
