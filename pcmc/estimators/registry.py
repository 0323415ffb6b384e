"""The methods that a sweep can name."""

from dataclasses import dataclass
from typing import Literal

from pcmc.estimators import kernels

Protection = Literal["printed", "exact", "none", "silent", "oracle", "unknown"]


@dataclass(frozen=True)
class Method:
    kernel: kernels.Kernel
    # What the APs send for channel estimation.
    sends: Literal["gram_rounds", "gram", "ballots"] | None
    protection: Protection
    # The config keys that change its results, beyond those that shape the realizations.
    reads: tuple[str, ...] = ()
    # Time per user, in Frank-Wolfe rounds and beyond any of its own; it weights the progress bar.
    effort: float = 1

    @property
    def completes(self) -> bool:
        """Whether it completes the matrix, which needs a pilot for each user."""
        return self.sends in ("gram", "gram_rounds")

    @property
    def is_private(self) -> bool:
        return self.protection in ("printed", "exact")


_BUDGET = ("privacy.epsilon", "privacy.delta", "eigensolver")
_TUNING = ("fw.iterations", "fw.tuner", "fw.gradient_steps")

METHODS = {
    "fw": Method(
        kernels.printed_frank_wolfe, "gram_rounds", "printed", (*_BUDGET, *_TUNING, "fw.radius")
    ),
    "svd": Method(kernels.printed_svd, "gram", "printed", _BUDGET, 2),
    "npfw": Method(
        kernels.printed_frank_wolfe,
        "gram_rounds",
        "none",
        ("eigensolver", "fw.radius", "fw.npfw_iterations"),
    ),
    "npsvd": Method(kernels.printed_svd, "gram", "none", ("eigensolver",), 2),
    "pilot_only": Method(kernels.pilot_only, None, "silent"),
    "fw_tight": Method(
        kernels.tight_frank_wolfe,
        "gram_rounds",
        "exact",
        ("privacy", "eigensolver", *_TUNING, "fw.tight_radius"),
    ),
    "svd_tight": Method(kernels.tight_svd, "gram", "exact", ("privacy", "eigensolver"), 2),
    "pilot_lmmse": Method(kernels.pilot_lmmse, None, "silent", ("knowledge",)),
    "local": Method(kernels.local, None, "silent", ("knowledge",), 15),
    "symbol_vote": Method(kernels.vote, "ballots", "exact", ("privacy", "knowledge", "vote"), 60),
    "genie": Method(kernels.genie, None, "oracle", ("knowledge",)),
}
