"""The built-in methods' names and summaries. It imports none of them, so that help is quick."""

import ast
from pathlib import Path

from pcmc.methods import builtin

# A user's estimator may have been given one of these names before pcmc was, and then keeps it.
LATER_NAMES = ("soft_feedback", "als", "perfect")
# The order of a legend. Any other method follows.
_ORDER = (
    *("fw", "svd", "fw_tight", "svd_tight", "als", "symbol_vote", "decision_feedback"),
    *("soft_feedback", "npfw", "npsvd", "pilot_only", "pilot_lmmse", "local", "genie", "perfect"),
)


def method_files() -> dict[str, Path]:
    """Each method's module, by the method's name."""
    files = {
        x.stem: x for folder in builtin.__path__ for x in sorted(Path(folder).glob("[!_.]*.py"))
    }
    return {name: files[name] for name in (*_ORDER, *files)}


def summaries() -> dict[str, str]:
    """What each method is, as a phrase."""
    phrases = {}
    for name, path in method_files().items():
        docstring = ast.get_docstring(ast.parse(path.read_text("utf-8"))) or name
        line = docstring.partition("\n")[0].removesuffix(".")
        is_abbreviation = line[:2].isupper()
        phrases[name] = line if is_abbreviation else line[0].lower() + line[1:]
    return phrases
