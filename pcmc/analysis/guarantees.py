"""How much noise a method adds, and what that noise truly guarantees."""

import functools
import math
from typing import NamedTuple

import jax

from pcmc.estimators.registry import Method
from pcmc.privacy.accounting import gaussian_epsilon, gaussian_noise_std
from pcmc.privacy.mechanism import SENSITIVITY
from pcmc.privacy.printed import printed_fw_noise_std, printed_svd_noise_std

_COVERS = {
    "printed": "conditional: holds only if every AP's samples stay within L, which is unclipped"
    " and computed from the private gains; covers one AP's channel-estimation messages,"
    " not the detection statistics",
    "exact": "covers one AP's channel-estimation messages, not the detection statistics",
    "none": "none: messages are sent without noise",
    "silent": "sends nothing for channel estimation; the detection statistics are not covered",
    "oracle": "none: a limit that is given the symbols, not a protocol",
    "unknown": "not analysed: pcmc cannot see what this estimator sends",
}


class Guarantee(NamedTuple):
    # The summed noise's deviation in each round: over L² for fw and svd.
    noise: float
    true_epsilon_sum: float | None
    true_epsilon_per_ap: float | None
    covers: str


@functools.lru_cache(maxsize=4096)
def guarantee(
    method: Method, epsilon: float, delta: float, observer: str, aps: int, rounds: int
) -> Guarantee:
    """The noise for `rounds` releases, and the exact ε at `delta` against both observers."""
    covers = _COVERS[method.protection]
    if not method.is_private:
        level = {"silent": 0.0, "unknown": None}.get(method.protection, math.inf)
        return Guarantee(0.0, level, level, covers)
    with jax.enable_x64(True):
        if method.protection == "exact":
            total = SENSITIVITY * math.sqrt(rounds)
            noise = float(gaussian_noise_std(epsilon, delta, sensitivity=total))
            noise *= math.sqrt(aps) if observer == "per_ap" else 1
        else:
            # ‖J_m‖ is at most L in the first round and 2L afterwards.
            total = SENSITIVITY * math.sqrt(1 + 16 * (rounds - 1))
            per_ap = (
                printed_svd_noise_std(epsilon, delta, bound=1.0, aps=aps)
                if method.sends == "gram"
                else printed_fw_noise_std(epsilon, delta, bound=1.0, aps=aps, iterations=rounds)
            )
            noise = float(per_ap) * math.sqrt(aps)
        of_sum, of_each = (
            float(gaussian_epsilon(deviation, delta, sensitivity=total))
            for deviation in (noise, noise / math.sqrt(aps))
        )
    return Guarantee(noise, of_sum, of_each, covers)
