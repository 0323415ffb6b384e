"""A small call of every public function that has a derivative."""

import numpy as np
from helpers import KEY, block, complex_normal

RNG, BLOCK = np.random.default_rng(0), block(aps=3, antennas=2, data=4, noise=0.2)
MASK, IDENTITY = BLOCK.mask, np.broadcast_to(np.eye(2) + 0j, (3, 2, 2, 2))
ANY = {
    "y": BLOCK.y,
    "pilots": BLOCK.pilots,
    "gains": BLOCK.gains,
    "estimates": complex_normal(RNG, 4, 3, 2, 2),
    "channels": complex_normal(RNG, 4, 3, 2, 2),
    "powers": np.array([0.7, 0.9]),
    "small": 0.13,
    "large": 3.1,
}
ROUNDS = {"iterations": 3, "radius": 7.3}
SIZES = {"aps": 3, "antennas": 2, "rf_chains": 1, "slots": 5}


def known(x):
    return {"gains": x.gains, "noise_variance": x.small}


def errors(x):
    return {"error_covariance": x.small * IDENTITY, "noise_variance": x.large}


def rates(scheme, **options):
    """A call of a function that takes a scheme and many realizations."""
    return lambda f, x: f(scheme, x.estimates, x.channels, **errors(x), **options)


def at_powers(scheme, **options):
    return lambda f, x: rates(scheme, powers=x.powers, **options)(f, x)


def from_payload(f, x, **options):
    return f(KEY, x.y, MASK, x.pilots, rounds=2, **known(x), **options)


def from_pilots(f, x):
    return f(x.y, MASK, x.pilots, **known(x))


CALLS = {
    "channel_from_pilots": lambda f, x: f(x.y, x.pilots),
    "combiners": lambda f, x: f("l_mmse_no_lsfd", x.estimates[0], powers=x.powers, **errors(x)),
    "decision_feedback": from_payload,
    "detect_lmmse": lambda f, x: f(x.y, MASK, x.estimates[0], noise_variance=x.small),
    "detect_zero_forcing": lambda f, x: f(x.y, x.estimates[0]),
    "distances": lambda f, x: f(x.gains, x.y[0, :, :2].real, height=x.small, wrap=x.large),
    "downlink_powers": lambda f, x: rates("mr", gains=x.gains, ap_power=x.large)(f, x),
    "downlink_rates": at_powers("centralized_mmse"),
    "draw_channel": lambda f, x: f(KEY, x.gains, antennas=2, scattering=x.small * IDENTITY),
    "draw_positions": lambda f, x: f(KEY, 2, size=x.large**2),
    "draw_realization": lambda f, x: f(
        KEY, x.channels[0], x.pilots, data_slots=3, rf_chains=1, noise_variance=x.small
    )[0],
    "fractional_powers": lambda f, x: f(x.gains, exponent=-x.small),
    "frank_wolfe": lambda f, x: f(KEY, x.y, MASK, bound=x.large, noise_std=x.small, **ROUNDS),
    "frank_wolfe_tight": lambda f, x: f(
        KEY, x.y, MASK, noise_std=x.small / 9, eigensolver="exact", **ROUNDS
    ),
    "fw_error_terms": lambda f, x: f(noise_std=x.small, noise_variance=x.large, **ROUNDS, **SIZES),
    "gaussian_epsilon": lambda f, x: f(x.large, x.small / 10),
    "gaussian_noise_std": lambda f, x: f(x.large, x.small / 10),
    "lmmse_channel": from_pilots,
    "local_channel": from_pilots,
    "local_scattering": lambda f, x: f(
        x.gains, x.gains**2, antennas=2, azimuth_spread=0.2, elevation_spread=0.1
    ),
    "max_min_powers": rates("mr_no_lsfd", tolerance=1e-12),
    "mr_rates": lambda f, x: f(
        x.gains, np.array([0, 0]), antennas=2, pilot_energy=x.large, powers=x.powers
    ),
    "nmse": lambda f, x: f(x.estimates[0], x.channels[0]),
    "path_loss_db": lambda f, x: f(20 * x.gains, exponents=(2.0, x.large), breakpoints=(10.0,)),
    "pilot_mmse": from_pilots,
    "precoders": lambda f, x: f("mr", x.estimates, powers=x.gains, **errors(x)),
    "printed_fw_noise_std": lambda f, x: f(x.large, x.small, bound=x.large, aps=3, iterations=3),
    "printed_svd_noise_std": lambda f, x: f(x.large, x.small, bound=x.large, aps=3),
    "private_als": lambda f, x: f(
        KEY, x.y, MASK, x.pilots, noise_variance=x.small, noise_std=x.small / 9, rounds=2
    ),
    "radius_bound": lambda f, x: f(x.gains, antennas=2, slots=3),
    "signal_bound": lambda f, x: f(antennas=2, slots=3, **known(x)),
    "soft_feedback": from_payload,
    "spectral_efficiency": lambda f, x: f(
        x.estimates[0], x.channels[0], MASK, noise_variance=x.small, pilot_slots=2
    ),
    "svd_completion": lambda f, x: f(KEY, x.y, MASK, rank=2, noise_std=x.small),
    "svd_error_terms": lambda f, x: f(
        rank=2, bound=x.large, gap=x.large, noise_std=x.small, noise_variance=x.small, **SIZES
    ),
    "svd_tight": lambda f, x: f(KEY, x.y, MASK, rank=2, noise_std=x.small / 9),
    "symbol_vote": lambda f, x: from_payload(f, x, noise_std=x.small / 9),
    "uplink_rates": at_powers("l_mmse_opt_lsfd"),
}
