"""The precoders by name, and what the central processor must learn for each."""

from pcmc.core.rates.combining import COMBINER_LABELS

_PRECODERS = (
    "centralized_mmse",
    "centralized_p_mmse",
    "centralized_p_rzf",
    "l_mmse",
    "lp_mmse",
    "mr",
)
LABELS = {name: COMBINER_LABELS[name] for name in _PRECODERS}
# Each scheme's precoder, and whether the user is told its gains in every block.
SCHEMES = {name: (name, False) for name in LABELS} | {
    f"genie_{name}": (name, True) for name in LABELS
}
SCHEME_LABELS = {
    name: LABELS[precoder] + (", genie-aided" if is_aided else "")
    for name, (precoder, is_aided) in SCHEMES.items()
}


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
