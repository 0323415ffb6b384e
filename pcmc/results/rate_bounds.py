"""Which bound an uplink rate is. Rates under two bounds differ even where the system does not."""

import re

from pcmc.notices import Notice, warning
from pcmc.plan.columns import Row
from pcmc.wording import listed

_PREFIX = "se_bound_"
_RATE_COLUMN = re.compile(r"(?:se_mean|se_95_likely|energy_efficiency)_(\w+?)(?:_lo|_hi)?")
REMEDY = "rate.bound=use_and_then_forget gives every estimate from pilots the same bound"


def bound_column(scheme: str) -> str:
    """The column of results.csv that names a scheme's bound."""
    return _PREFIX + scheme


def bound_of(row: Row, column: str) -> str | None:
    """The bound behind a column of the row; None if the column is no uplink rate."""
    rate = _RATE_COLUMN.fullmatch(column)
    return row.get(bound_column(rate[1])) if rate else None


def changing_bound_warnings(rows: list[Row]) -> list[Notice]:
    """A warning for each method that has a scheme whose bound changes between points."""
    bounds: dict[tuple[str, str], set[str]] = {}
    for row in rows:
        for column, bound in row.items():
            if column.startswith(_PREFIX) and isinstance(bound, str):
                bounds.setdefault((row["method"], column.removeprefix(_PREFIX)), set()).add(bound)
    schemes: dict[str, list[str]] = {}
    for (method, scheme), names in bounds.items():
        if len(names) > 1:
            schemes.setdefault(method, []).append(scheme)
    return [
        warning(
            f"for {method}, the bound on the rate of {listed(names)} changes between points, "
            f"which moves the rate by itself; {REMEDY}"
        )
        for method, names in schemes.items()
    ]
