"""The families from which an estimator chooses, as a user names them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from copulatest._utils.validation import check_option
from copulatest.copulas import FAMILIES
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.parametric import ParametricCopula

Family: TypeAlias = type[ParametricCopula]
FamilyChoice: TypeAlias = str | Family | Sequence[str | Family]

_NAMES = {family: name for name, family in FAMILIES.items()}


def read_families(choice: FamilyChoice, argument: str = "family") -> dict[str, Family]:
    """Return the candidates by their names. A user's family has that of its class."""
    listed = choice if isinstance(choice, list | tuple) else [choice]
    candidates: dict[str, Family] = {}
    for family in (family for each in listed for family in _read_one(each, argument)):
        name = _NAMES.get(family, family.__name__)
        if candidates.setdefault(name, family) is not family:
            raise ValueError(f"{argument} holds two families called {name}. Rename one.")
    if not candidates:
        raise ValueError(f"{argument} must name at least one family, got {argument}={choice!r}.")
    return candidates


def _read_one(choice: object, argument: str) -> list[Family]:
    if isinstance(choice, str):
        name = check_option(choice, argument, [*FAMILIES, "auto"])
        return list(FAMILIES.values()) if name == "auto" else [FAMILIES[name]]
    if isinstance(choice, type) and issubclass(choice, ParametricCopula):
        if not choice.has_generator():
            raise ValueError(f"{choice.__name__} must define both psi and psi_inv to be a family.")
        choice.highest_tau()  # which finds any fault of its formulas before the data are read
        return [choice]
    advice = ""
    if isinstance(choice, ParametricCopula):
        advice = f" To estimate eta, pass the class {type(choice).__name__} itself."
    elif isinstance(choice, type) and issubclass(choice, ArchimedeanCopula):
        advice = " That class has no eta to estimate."
    raise ValueError(
        f"{argument} must be the name of a family, a subclass of ParametricCopula, or a list of "
        f"those; got {argument}={choice!r}.{advice}"
    )


def nearest_member(family: Family, tau: float) -> ParametricCopula:
    """Return the member of a family whose tau is closest."""
    return family.from_tau(float(np.clip(tau, 0, family.highest_tau())))
