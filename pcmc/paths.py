"""Where the package's own files are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# A wheel holds the configs inside the package; a checkout holds them beside it.
CONF_DIR = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
