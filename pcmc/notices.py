"""Things that a user should know of a run, each in one line."""

import enum
from dataclasses import dataclass

_WARNING_PREFIX = "warning: "


class Severity(enum.Enum):
    # It stays off the screen if there is a report to hold it.
    DETAIL = enum.auto()
    # For the user to check, as how a file was read is.
    CHECK = enum.auto()
    # The user may have to act on it.
    WARNING = enum.auto()


@dataclass(frozen=True)
class Notice:
    text: str
    severity: Severity = Severity.DETAIL
    # True if it is of no use beside a table without intervals.
    is_about_intervals: bool = False

    def __str__(self) -> str:
        """The line for the screen and for run.json."""
        return _WARNING_PREFIX + self.text if self.severity == Severity.WARNING else self.text

    @classmethod
    def from_line(cls, line: str) -> "Notice":
        """A line of run.json."""
        if line.startswith(_WARNING_PREFIX):
            return warning(line.removeprefix(_WARNING_PREFIX))
        return cls(line)


def warning(text: str) -> Notice:
    return Notice(text, Severity.WARNING)
