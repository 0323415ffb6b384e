"""The receivers by name, and what each makes the APs send."""

import re
from typing import Any, Literal, NamedTuple

from pcmc.core.rates.combining import COMBINER_LABELS

Lsfd = Literal["opt", "nopt", "no"]


class Scheme(NamedTuple):
    combiner: str
    # None where one processor has all of a user's samples.
    lsfd: Lsfd | None
    aps_send: str

    @property
    def is_centralized(self) -> bool:
        return self.aps_send == _RAW


_CENTRAL = ("centralized_mmse", "centralized_p_mmse", "centralized_p_rzf", "centralized_mr")
_WEIGHTED: dict[Lsfd, str] = {
    "opt": "combined symbols and LSFD statistics, which reveal positions",
    "nopt": "combined symbols and LSFD statistics, which reveal positions",
    "no": "combined symbols, of which only the sum is needed",
}
_RAW = "raw samples, which reveal positions"
_LSFD_LABELS = {None: "", "opt": ", optimal LSFD", "nopt": ", near-optimal LSFD", "no": ", no LSFD"}
_LSFD_ENDING = re.compile(r"(.+)_(opt|nopt|no)_lsfd")


def schemes_of(combiner: str, *, is_local: bool) -> dict[str, Scheme]:
    """The schemes that a combiner gives, by name."""
    if not is_local:
        return {combiner: Scheme(combiner, None, _RAW)}
    return {f"{combiner}_{lsfd}_lsfd": Scheme(combiner, lsfd, x) for lsfd, x in _WEIGHTED.items()}


def split_name(scheme: str) -> tuple[str, Any]:
    """The combiner's name and the kind of LSFD, if the scheme's name has one."""
    parts = _LSFD_ENDING.fullmatch(scheme)
    return (parts[1], parts[2]) if parts else (scheme, None)


def scheme_label(scheme: str) -> str:
    combiner, lsfd = split_name(scheme)
    return COMBINER_LABELS.get(combiner, combiner) + _LSFD_LABELS[lsfd]


BOOK_SCHEMES = {
    name: scheme
    for combiner in (*_CENTRAL, "l_mmse", "lp_mmse", "mr")
    for name, scheme in schemes_of(combiner, is_local=combiner not in _CENTRAL).items()
} | {"small_cell": Scheme("small_cell", None, "decoded data, which reveal each user's best AP")}
# It picks each user's AP by mean rate, where `small_cell` does so by gain.
BEST_AP = "best_ap"
SCHEMES = {
    **BOOK_SCHEMES,
    BEST_AP: BOOK_SCHEMES["small_cell"]._replace(combiner=BEST_AP),
    **schemes_of("l_rzf", is_local=True),
}
SCHEME_LABELS = {name: scheme_label(name) for name in SCHEMES}
