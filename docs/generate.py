"""Write the manual's tables of keys and columns from their declarations."""

import re
from pathlib import Path

from pcmc.config.listing import key_entries
from pcmc.measurements.registry import config_schema, declared_columns

DOCS = Path(__file__).parent
_GENERATED = re.compile(r"(<!-- docs/generate.py writes this table -->\n\n)(?:\|.*\n)*")


def key_table():
    lines = ["| key | default | values | meaning |", "| --- | --- | --- | --- |"]
    for name, default, values, meaning in key_entries(config_schema()):
        cells = f"`{name}` | `{default}`" if default else f"**`{name}`** |"
        lines.append(f"| {cells} | {values} | {meaning} |")
    return lines


def column_table():
    columns = (f"| `{column.name}` | {column.meaning} |" for column in declared_columns())
    return ["| column | meaning |", "| --- | --- |", *columns]


def pages():
    """Each page that has a table, as it should be."""
    for name, table in (("configuration.md", key_table()), ("results.md", column_table())):
        before, mark, after = _GENERATED.split((DOCS / name).read_text("utf-8"))
        yield DOCS / name, before + mark + "\n".join(table) + "\n" + after


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
