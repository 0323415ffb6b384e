"""Remove the figures of an earlier report that the new one lacks, and no file of a user's."""

import base64
import re
from collections.abc import Collection
from pathlib import Path

# How page.html.jinja shows a figure. Stored reports must go on matching.
_FIGURE = re.compile(rb'\(([^\s()/\\]+)\.pdf\)</span>.*\s.*src="data:image/png;base64,([^"]+)"')


def remove_earlier_figures(report: Path, kept: Collection[str]) -> None:
    """Call it before `report` is replaced: it is the record of what pcmc drew beside it."""
    for name, picture in _FIGURE.findall(_content(report)):
        stem = name.decode(errors="replace")
        if stem in kept:
            continue
        png = report.with_name(f"{stem}.png")
        if png.exists() and base64.b64encode(_content(png)) != picture:
            continue  # The user has drawn a figure of this name.
        png.unlink(missing_ok=True)
        for pdf in (report.with_name(f"{stem}{style}.pdf") for style in ("", "_ieee")):
            # pcmc's are undated, unlike those that a user saves from Matplotlib or an editor.
            content = _content(pdf)
            if b"(Matplotlib" in content and not re.search(rb"/(Creation|Mod)Date", content):
                pdf.unlink()


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""
