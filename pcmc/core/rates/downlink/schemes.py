"""The precoders by name, and what the central processor must learn for each."""

from collections.abc import Sequence

from pcmc.core.rates.combining import COMBINER_LABELS

BOOK_PRECODERS = (
    "centralized_mmse",
    "centralized_p_mmse",
    "centralized_p_rzf",
    "l_mmse",
    "lp_mmse",
    "mr",
)
PRECODERS = (*BOOK_PRECODERS, "l_rzf")
_AIDED = "genie_"


def split_name(scheme: str) -> tuple[str, bool]:
    """Its precoder, and whether the user is told its gains in every block."""
    return scheme.removeprefix(_AIDED), scheme.startswith(_AIDED)


def schemes_of(precoders: Sequence[str]) -> list[str]:
    return [*precoders, *(_AIDED + name for name in precoders)]


def scheme_label(scheme: str) -> str:
    precoder, is_aided = split_name(scheme)
    return COMBINER_LABELS.get(precoder, precoder) + (", genie-aided" if is_aided else "")


SCHEME_LABELS = {name: scheme_label(name) for name in schemes_of(PRECODERS)}


def processor_learns(*, is_local: bool, has_clusters: bool, power: str, has_rule: bool) -> str:
    """It is beside whatever the channel estimator itself sends."""
    if not is_local:
        return "every channel estimate, which reveals positions"
    if has_rule:
        return "whatever your rule needs, which may be every gain and so the positions"
    if power in ("max_min", "sum_se"):
        return "every link's statistics, which reveal positions"
    if has_clusters:
        return "which APs serve each user, which reveals positions"
    return "nothing: every AP gets every stream, and sets its own precoders and powers"
