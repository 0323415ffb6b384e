"""A sweep's results, as its files hold them."""

from typing import Any, NamedTuple

from pcmc.plan.columns import Row


class Run(NamedTuple):
    """A sweep's results, as its files hold them."""

    rows: list[Row]
    record: dict[str, Any]
    tables: dict[str, list[Row]]

    @property
    def grid(self) -> dict[str, list[Any]]:
        """The values of each key of `sweep.grid`."""
        return self.record["config"]["sweep"].get("grid", {})
