"""Labels and lists as they stand in a message."""

from collections.abc import Sequence

_LISTED = 3  # examples in one message
_MOST_CHOICES = 40


def plain(label: object) -> str:
    """Return a class as a name shows it."""
    return f"({', '.join(map(str, label))})" if isinstance(label, tuple) else str(label)


def listed(items: list[str]) -> str:
    """Join items as in a sentence."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def list_some(labels: Sequence[object], most: int = _LISTED) -> str:
    """List the first few labels."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(repr, labels[:most])) + more


def list_choices(labels: Sequence[object]) -> str:
    """List the labels from which a user can choose: all, unless they would fill the screen."""
    return list_some(labels, _MOST_CHOICES)
