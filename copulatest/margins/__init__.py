"""Margins: the ways from a test's statistic to a p-value, and their registry."""

from copulatest.margins.bootstrap import BootstrapMargins
from copulatest.margins.moderated import ModeratedMargins
from copulatest.margins.parametric import Margins
from copulatest.margins.permutation import PermutationMargins
from copulatest.margins.serial import SerialMargins

MARGINS: dict[str, type[Margins]] = {
    kind.name: kind
    for kind in (Margins, PermutationMargins, ModeratedMargins, BootstrapMargins, SerialMargins)
}
