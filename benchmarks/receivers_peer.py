"""Soft feedback for QPSK and private ALS in NumPy, at the precision of `y` and with unit noise.

Samples are (aps, antennas, slots), and what an AP holds of the symbols is (aps, slots, users).
"""

import numpy as np


def fit(y, gains, known, weights):
    """Each antenna's LMMSE channel, and its error covariance."""
    users, root = len(known), np.sqrt(gains)
    pairs = (known.conj()[:, None] * known).reshape(users**2, -1)
    gram = (weights.reshape(-1, y.shape[2]) @ pairs.T).reshape(*y.shape[:2], users, users)
    scale = (root[:, :, None] * root[:, None])[:, None]
    covariance = scale * np.linalg.inv(scale * gram + np.eye(users, dtype=gains.dtype))
    return (covariance @ ((weights * y) @ known.conj().T)[..., None])[..., 0], covariance


def errors_of(covariance):
    return np.diagonal(covariance, axis1=2, axis2=3).real


class Chains:
    """Picks each slot's sampled antennas."""

    def __init__(self, mask):
        antennas = np.argsort(~mask.swapaxes(1, 2), axis=2)[..., : mask[0, :, 0].sum()]
        self.places = np.arange(len(mask))[:, None, None], antennas
        self.slots = np.arange(mask.shape[2])[:, None]

    def rows(self, channel):
        return channel[self.places]

    def samples(self, values):
        return values[(*self.places, self.slots)]


def whitened_products(rows, samples, noise, variance):
    """fᴴC⁻¹y and fᴴC⁻¹f for each user's column f, where C is the samples' covariance."""
    covariance = np.einsum("mtak,mtbk->mtab", rows * variance[:, :, None], rows.conj())
    covariance += noise[..., None] * np.eye(rows.shape[2], dtype=noise.dtype)
    combiners = np.linalg.solve(covariance, rows).conj()
    return (combiners * samples[..., None]).sum(2), (combiners * rows).sum(2).real


def soft_feedback(y, mask, pilots, gains, rounds):
    """The channel, the decisions, and each round's summed ratios."""
    (users, length), (aps, _, slots), real = pilots.shape, y.shape, y.real.dtype
    chains, gains, sums = Chains(mask), gains.astype(real), []
    mean, variance = np.zeros((users, slots), y.dtype), np.ones((users, slots), real)
    mean[:, :length], variance[:, :length] = pilots, 0
    matched, precision = np.zeros((aps, slots, users), y.dtype), np.zeros((aps, slots, users), real)
    excess, is_data = np.zeros(y.shape, real), np.arange(slots) >= length
    for index in range(rounds):
        used = mask & (~is_data | (index > 0))
        weights = used / (1 + (gains @ variance)[:, None] + excess)
        channel, covariance = fit(y, gains, mean, weights)
        spread = np.sum((covariance @ mean.conj()) * mean, axis=2).real
        stretch = 1 / np.maximum(1 - weights * spread, 0.05)
        residual = (y - channel @ mean) * stretch

        # The posterior without the AP's own message, unless that knows less than nothing.
        rest = 1 - variance.T * precision
        is_proper = (rest >= variance.T) & (rest > 0)
        rest = np.where(is_proper, rest, 1)
        prior_variance = np.where(is_proper, variance.T / rest, np.minimum(2 * variance.T, 1))
        prior_mean = np.where(is_proper, (mean.T - variance.T * matched) / rest, mean.T)
        noise = 1 + spread * stretch + errors_of(covariance) @ prior_variance.swapaxes(1, 2)
        rows = chains.rows(channel)
        left = chains.samples(residual) - (rows * (prior_mean - mean.T)[:, :, None]).sum(3)
        found, energy = whitened_products(rows, left, chains.samples(noise), prior_variance)
        gain = 1 / np.maximum(1 - prior_variance * energy, 200 * np.finfo(real).eps)
        weight = 1 if index < 4 else 0.7
        matched += weight * (gain * (found + energy * prior_mean) - matched)
        precision += weight * (gain * energy - precision)

        ratios = 8**0.5 * np.stack([matched.real, matched.imag])[:, :, length:]
        sums.append(np.clip(ratios, -8, 8).sum(1).swapaxes(1, 2))
        is_sure = (abs(sums[-1]) > 0.999 * 8) | (index == rounds - 1)
        soft = np.where(is_sure, np.sign(sums[-1]), np.tanh(sums[-1] / 2))
        before = mean.copy()
        mean[:, length:] = (soft[0] + 1j * soft[1]) * 0.5**0.5
        variance[:, length:] = 1 - (soft**2).mean(0)
        missed = abs(residual - channel @ (mean - before)) ** 2
        excess = np.maximum(missed - 8 * (noise + (gains @ variance)[:, None]), 0) * mask * is_data
    weights = mask / (1 + excess + 1e-4 * excess.mean(2, keepdims=True))
    return fit(y, gains, mean, weights)[0], mean[:, length:], np.array(sums)


def als(y, mask, pilots, summed_noise, deviation):
    """The channel and the soft symbols. `summed_noise` is (rounds, users, data)."""
    (users, length), (aps, _, slots), real = pilots.shape, y.shape, y.real.dtype
    power = (abs(y) ** 2).sum((1, 2)) / mask.sum((1, 2), dtype=real)
    signal = np.maximum(power - 1, 0.03 * power)[:, None]
    gains, chains = np.repeat(signal / users, users, axis=1), Chains(mask)
    known, left = np.zeros((users, slots), y.dtype), np.ones((users, slots), real)
    known[:, :length], left[:, :length] = pilots, 0
    total = np.zeros((users, slots - length), y.dtype)

    def learn(gains):
        for step in range(4):
            channel, covariance = fit(y, gains, known, mask / (1 + gains @ left)[:, None])
            if step == 3:
                return gains, channel, errors_of(covariance)
            error = errors_of(covariance).mean(1)
            gains = (2 * (abs(channel) ** 2).mean(1) + error) / (2 - error / gains)
            gains *= signal / gains.sum(1, keepdims=True)

    for count, noise in enumerate(summed_noise, start=1):
        gains, channel, error = learn(gains)
        missed = chains.samples(np.broadcast_to(1 + error.sum(2, keepdims=True), y.shape))
        unknown = np.ones((aps, slots, users), real)
        soft = whitened_products(chains.rows(channel), chains.samples(y), missed, unknown)[0]
        soft = soft[:, length:]
        total += (soft / np.linalg.norm(soft, axis=(1, 2), keepdims=True)).sum(0).T + noise
        released = (abs(total) ** 2).mean(1, keepdims=True)
        share = 0.97 * np.maximum(1 - 2 * count * deviation**2 / released, 0)
        known[:, length:], left[:, length:] = total * np.sqrt(share / released), 1 - share
    return learn(gains)[1], known[:, length:]
