"""Sentences on a comparison's y and `by`, and on the units that it left out."""

from collections.abc import Collection, Mapping

from copulatest._utils.words import listed, plain
from copulatest.comparison.lists import FeatureList, Skipped
from copulatest.comparison.units import UnitTable
from copulatest.inputs.variables import Variable

_MOST_NAMED = 20


def design_sentences(
    y: Variable | None,
    by: str | None,
    lists: Collection[FeatureList | Skipped],
    units: Mapping[object, UnitTable],
) -> tuple[str, str]:
    """Say what was examined, and what was left out."""
    tested = [each for each in lists if isinstance(each, FeatureList)]
    levels = list(dict.fromkeys(each.level for each in tested))
    examined = _question(y, tested)
    if by:
        name = "subsets of the samples" if by == "by" else f"levels of {by!r}"
        examined += f", separately in each of {len(levels)} {name}"
    skipped = dict.fromkeys(
        each.name if each.level in levels else plain(each.level)
        for each in lists
        if isinstance(each, Skipped)
    )
    sentences = [_unused({level: units[level] for level in levels if level in units}, tested[0])]
    if skipped:
        sentences.append(f"We could not test {_some(list(skipped))}.")
    return f"{examined}.", " ".join(filter(None, sentences))


def _question(y: Variable | None, lists: list[FeatureList]) -> str:
    contrasts = list(dict.fromkeys(each.contrast for each in lists))
    if lists[0].description.is_featurewise:
        return "We examined how each feature changes with its own y"
    if y is None:
        if contrasts == ["mean"]:
            return "We set each feature against 0"
        return f"We examined {listed(contrasts)}"  # release 0.4.0 did not keep y
    factors = listed([repr(each.name) for each in y.factors if isinstance(each.name, str)])
    name = repr(y.name) if y.name else factors or "y"
    if all(each.on_numbers for each in lists):
        return f"We examined how each feature changes with {name}"
    classes = f"the classes of {name} ({_some(list(map(plain, y.labels)))})"
    if all(each.description.contrast is None and " vs " not in each.contrast for each in lists):
        return f"We looked for any difference among {classes}"
    if len(y.levels) == 2:
        return f"We compared {classes}"
    return f"Among {classes}, we examined {listed(contrasts)}"


def _unused(units: Mapping[object, UnitTable], first: FeatureList) -> str:
    names, reasons = [], set()
    for level, own in units.items():
        unused = own.table.loc[~own.table["used"], ["unit", "class", "cells"]]
        for unit, label, cells in unused.itertuples(index=False):
            places = ", ".join(plain(x) for x in (label, level) if x is not None and x != "")
            names.append(f"{plain(unit)} ({places})" if places else plain(unit))
            few_cells = cells < own.min_cells
            reasons.add(f"fewer than {own.min_cells} cells" if few_cells else "too few counts")
    if not names:
        return ""
    if first.tested_units is None:  # release 0.4.0 did not keep min_cells
        reasons = {"too few cells or counts"}
    noun = ("sum" if first.description.n_subjects else "sample") + "s" * (len(names) > 1)
    return f"We left out {len(names)} {noun} with {' or '.join(sorted(reasons))}: {_some(names)}."


def _some(names: list[str]) -> str:
    more = [f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
    return listed([*names[:_MOST_NAMED], *more])
