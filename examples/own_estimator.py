"""An estimator of your own: least squares on the pilots, shrunk link by link.

python -m pcmc.sweep --config-dir examples/conf +experiment=own_estimator
"""

import jax

import pcmc


def shrunk_pilots(key: jax.Array, seen: pcmc.Observation, *, caution: float = 1.0) -> pcmc.Estimate:
    share = seen.rf_chains / seen.y.shape[1]
    unbiased = pcmc.channel_from_pilots(seen.y, seen.pilots) / share
    # Missing samples spread every user's power over all of the estimates.
    leakage = (1 - share) * seen.gains.mean(1, keepdims=True)
    error = (leakage + seen.noise_variance) / share
    weight = seen.gains / (seen.gains + caution * error)
    return pcmc.Estimate(channel=unbiased * weight[:, None, :])
