"""Small pieces of English for messages."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 block" and "2 blocks"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Iterable[object]) -> str:
    """The distinct names, in order, with commas between them."""
    return ", ".join(dict.fromkeys(map(str, names)))


def span(values: Iterable[float], form: str = "g") -> str:
    """The range of some numbers, as in "1 to 10", or the one number."""
    numbers = list(values)
    return " to ".join(dict.fromkeys(format(x, form) for x in (min(numbers), max(numbers))))
