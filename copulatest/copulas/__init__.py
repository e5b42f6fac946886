"""Archimedean copulas and the samplers of their variable Z."""

from copulatest.copulas.amh import AMHCopula
from copulatest.copulas.clayton import ClaytonCopula
from copulatest.copulas.frank import FrankCopula
from copulatest.copulas.gumbel import GumbelCopula
from copulatest.copulas.joe import JoeCopula
from copulatest.copulas.parametric import ParametricCopula

FAMILIES: dict[str, type[ParametricCopula]] = {
    "clayton": ClaytonCopula,
    "gumbel": GumbelCopula,
    "frank": FrankCopula,
    "joe": JoeCopula,
    "amh": AMHCopula,
}
