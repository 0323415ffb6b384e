"""The receivers by name, and what each makes the APs send."""

from typing import Literal, NamedTuple

from pcmc.core.rates.combining import COMBINER_LABELS

Lsfd = Literal["opt", "nopt", "no"]


class Scheme(NamedTuple):
    combiner: str
    # None where one processor has all of a user's samples.
    lsfd: Lsfd | None
    aps_send: str


_CENTRAL = ("centralized_mmse", "centralized_p_mmse", "centralized_p_rzf", "centralized_mr")
_WEIGHTED: dict[Lsfd, str] = {
    "opt": "combined symbols and LSFD statistics, which reveal positions",
    "nopt": "combined symbols and LSFD statistics, which reveal positions",
    "no": "combined symbols, of which only the sum is needed",
}
BOOK_SCHEMES = {
    **{name: Scheme(name, None, "raw samples, which reveal positions") for name in _CENTRAL},
    **{
        f"{combiner}_{lsfd}_lsfd": Scheme(combiner, lsfd, sent)
        for combiner in ("l_mmse", "lp_mmse", "mr")
        for lsfd, sent in _WEIGHTED.items()
    },
    "small_cell": Scheme("small_cell", None, "decoded data, which reveal each user's best AP"),
}
# It picks each user's AP by mean rate, where `small_cell` does so by gain.
BEST_AP = "best_ap"
SCHEMES = BOOK_SCHEMES | {BEST_AP: BOOK_SCHEMES["small_cell"]._replace(combiner=BEST_AP)}
_LSFD_LABELS = {None: "", "opt": ", optimal LSFD", "nopt": ", near-optimal LSFD", "no": ", no LSFD"}
SCHEME_LABELS = {
    name: COMBINER_LABELS[scheme.combiner] + _LSFD_LABELS[scheme.lsfd]
    for name, scheme in SCHEMES.items()
}
