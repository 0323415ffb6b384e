"""Small pieces of English for messages."""

from collections.abc import Iterable

# Long sentences are wrapped at this many characters.
SCREEN_WIDTH = 100


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 block" and "2 blocks"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Iterable[object]) -> str:
    """The distinct names, in order, with commas between them."""
    return ", ".join(dict.fromkeys(map(str, names)))


def span(values: Iterable[float], form: str | None = None) -> str:
    """The range of some numbers, as in "1 to 10", or the one number."""
    numbers = list(values)
    ends = (min(numbers), max(numbers))
    return " to ".join(
        dict.fromkeys(format(x, form) if form else number_among(x, ends) for x in ends)
    )


def number_among(value: float, others: Iterable[float | None] = ()) -> str:
    """A swept value: a whole number in full, and any other to the digits that set it apart."""
    if float(f"{value:g}") != value and float(value).is_integer() and abs(value) < 1e15:
        return str(int(value))
    apart = {other for other in others if other is not None and other != value}
    for digits in range(6, 18):
        text = f"{value:.{digits}g}"
        if all(f"{other:.{digits}g}" != text for other in apart):
            break
    return text


def encodable(text: str) -> str:
    """Text that can be encoded. Under an ASCII locale, Python escapes an argument's UTF-8 bytes."""
    try:
        return text.encode(errors="surrogateescape").decode(errors="replace")
    except UnicodeEncodeError:
        return text.encode(errors="replace").decode()
