"""An estimator of your own: least squares on the pilots, shrunk link by link.

python -m pcmc.sweep --config-dir examples/conf +experiment=own_estimator
"""

import jax

import pcmc


def shrunk_pilots(
    key: jax.Array, observation: pcmc.Observation, *, caution: float = 1.0
) -> pcmc.Estimate:
    share = observation.rf_chains / observation.y.shape[1]
    unbiased = pcmc.channel_from_pilots(observation.y, observation.pilots) / share
    # Missing samples spread every user's power over all of the estimates.
    leakage = (1 - share) * observation.gains.mean(1, keepdims=True)
    error = (leakage + observation.noise_variance) / share
    weight = observation.gains / (observation.gains + caution * error)
    return pcmc.Estimate(channel=unbiased * weight[:, None, :])
