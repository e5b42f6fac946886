"""Warnings about a design that is valid as it stands, but probably not what was meant."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from copulatest._utils.containers import row_labels
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some
from copulatest.inputs.variables import Variable

_LOOKS_LIKE = {
    "dates": (
        re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(T?[\d:.+Z-]+)?"),
        "pandas.to_datetime",
    ),
    "numbers": (
        re.compile(r"[<>]?[-+−]?[$€£]?[.,]?\d[\d.,'’]*(e[-+]?\d+)?[%$€£]?", re.IGNORECASE),
        "pandas.to_numeric, or read the file with its decimal and thousands marks",
    ),
}
_MISSING_MARKS = {"", "-", "?", ".", "na", "n/a", "#n/a", "nan", "null", "missing"}
_BATCH_WORDS = re.compile(
    r"batch|\b(id|site|cent(er|re)|lab|plate|lane|run|chip|slide|array|flowcell|scanner|machine|"
    r"operator|cohort|block|group|cluster|subject|patient|donor|animal|litter|cage|replicate)s?\b"
)


def doubt_indexes(**tables: object) -> None:
    """Warn where pandas objects label their rows differently, since rows go by position."""
    labels = {name: row_labels(table) for name, table in tables.items()}
    indexes = {name: index for name, index in labels.items() if index is not None}
    names = list(indexes)
    for place, name in enumerate(names):
        for other in names[:place]:
            if _disagree(list(indexes[other]), list(indexes[name])):
                warn(
                    "indexes differ",
                    f"The indexes of {other} and {name} differ, and their rows are matched by "
                    f"position. To match them by label, pass {name}.loc[{other}.index].",
                    about=name,
                )
                break


def doubt_classes(variable: Variable, noun: str) -> None:
    """Warn of labels that suggest a slip in a variable read as a `noun`, such as "class"."""
    labels, title = variable.labels, variable.title
    if lonely := [labels[i] for i in np.flatnonzero(variable.sizes == 1)]:
        warn(
            "one sample",
            f"{title} has a {noun} of one sample: {list_some(lonely)}. Check for a mistyped label, "
            "or a row that is no sample, such as a total.",
            about=title,
        )
    doubt_spelling(variable, noun)


def doubt_spelling(variable: Variable, noun: str) -> None:
    """Warn of labels that seem to be the same, or to mark missing values."""
    labels, title, spellings = variable.labels, variable.title, defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings[plain_spelling(label)].append(label)
    if twins := [label for each in spellings.values() if len(each) > 1 for label in each]:
        warn(
            "spelling",
            f"{title} has labels that differ only in case or spaces, and each counts as a {noun} "
            f"of its own: {list_some(twins)}.",
            about=title,
        )
    if blanks := [
        label for key in sorted(_MISSING_MARKS & set(spellings)) for label in spellings[key]
    ]:
        warn(
            "missing labels",
            f"{title} has labels that seem to mark missing values, but each counts as a {noun}: "
            f"{list_some(blanks)}. Leave those samples out.",
            about=title,
        )


def doubt_text(variable: Variable) -> None:
    """Warn of text that mostly looks like numbers or dates, unless declared as categories."""
    labels = variable.labels
    if variable.declared or variable.numbers is not None:
        return
    for kind, (pattern, remedy) in _LOOKS_LIKE.items():
        like = [isinstance(x, str) and bool(pattern.fullmatch("".join(x.split()))) for x in labels]
        if variable.sizes[like].sum() > len(variable.codes) / 2:
            warn(
                "text",
                f"{variable.title} holds text that looks like {kind}, such as "
                f"{labels[like.index(True)]!r}, and is read as {len(labels)} categories. For a "
                f"slope, convert it with {remedy}. If they are categories, say so with "
                "astype('category').",
                about=variable.title,
            )
            return


def doubt_covariate(covariate: Variable) -> None:
    """Warn of doubtful categories, and of a slope over what its name says are batches."""
    if covariate.numbers is None:
        doubt_text(covariate)
        doubt_classes(covariate, "category")
        return
    repeated = 2 < len(covariate.levels) < len(covariate.codes)
    if covariate.whole and repeated and _BATCH_WORDS.search(words_of(covariate.name)):
        warn(
            "batch as a slope",
            f"{covariate.title} holds {len(covariate.levels)} whole numbers and is adjusted for "
            "as one slope, but its name suggests a batch or a like label. To adjust for each "
            "value on its own, pass it with astype('category').",
            about=covariate.title,
        )


def span_of(counts: Array) -> str:
    """Return the range of some counts in words, or their one value."""
    return f"{counts.min():,.0f} to {counts.max():,.0f}" if np.ptp(counts) else f"{counts[0]:,.0f}"


def words_of(name: object) -> str:
    """Return a name in lower case, split at all but letters and at a capital within a word."""
    return re.sub(r"[^A-Za-z]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).lower().strip()


def _disagree(first: list[object], second: list[object]) -> bool:
    """Row numbers 0, 1, 2... are no labels, unless the other index is a shuffle of them."""
    numbers = list(range(len(first)))
    if first == second or len(first) != len(second):
        return False
    return numbers not in (first, second) or set(first) == set(second)


def plain_spelling(label: str) -> str:
    """Drop case, spaces, invisible characters, and the ways in which Unicode spells one letter."""
    letters = unicodedata.normalize("NFKC", label).casefold()
    return "".join(each for each in letters if each.isprintable() and not each.isspace())
