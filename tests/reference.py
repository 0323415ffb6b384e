"""The paper's equations in plain float64 NumPy, one AP at a time, with exact eigenvectors."""

import numpy as np


def hermitian_noise(rng, slots, deviation):
    upper = np.triu(rng.normal(size=(slots, slots)) + 1j * rng.normal(size=(slots, slots)), 1)
    return deviation * ((upper + upper.conj().T) / np.sqrt(2) + np.diag(rng.normal(size=slots)))


def gram(rows):
    return rows.conj().T @ rows


def frank_wolfe(y, mask, radius, iterations, bound, mu, noise, limit=lambda message: message):
    """`noise(n, m)` is the G of AP m in round n."""
    aps, _, slots = y.shape
    x = np.zeros(y.shape, complex)
    for n in range(iterations):
        eta = 1 if n == 0 else 1 / iterations
        residuals = [mask[m] * x[m] - y[m] for m in range(aps)]
        total = sum(limit(gram(residuals[m])) + noise(n, m) for m in range(aps))
        values, vectors = np.linalg.eigh(total)
        v = vectors[:, -1:]
        corrected = np.sqrt(max(values[-1], 0)) + np.sqrt(mu) * (aps * slots) ** 0.25
        for m in range(aps):
            moved = (1 - eta) * x[m] - eta * radius / corrected * (residuals[m] @ v) @ v.conj().T
            x[m] = moved * min(bound / np.linalg.norm(mask[m] * moved), 1)
    return x


def frank_wolfe_tight(y, mask, radius, iterations, mu, noise):
    target = 3 * y.shape[1] ** 0.25
    sizes = np.linalg.norm(y, axis=(1, 2), keepdims=True) / target

    def clip(message):
        return message / max(np.linalg.norm(message), 1)

    return sizes * frank_wolfe(y / sizes, mask, radius, iterations, target, mu, noise, clip)


def svd_completion(y, mask, rank, noise, limit=lambda message: message):
    aps, antennas, slots = y.shape
    chains = mask[0, :, 0].sum()
    trimmed = y.astype(complex)
    for m in range(aps):
        trimmed[m, mask[m].sum(1) > 2 * chains * slots / antennas] = 0
    total = sum(limit(gram(trimmed[m])) + noise(0, m) for m in range(aps))
    v = np.linalg.eigh(total)[1][:, -rank:]
    return np.stack([antennas / chains * trimmed[m] @ v @ v.conj().T for m in range(aps)])


def channel_from_pilots(x, pilots):
    return np.stack([block[:, : pilots.shape[1]] @ np.linalg.pinv(pilots) for block in x])


def detect_zero_forcing(data, channel):
    return np.stack([np.linalg.pinv(h, rtol=1e-4) @ x for h, x in zip(channel, data, strict=True)])


def detect_lmmse(data, mask, channel, noise_variance):
    aps, _, users = channel.shape
    result = np.zeros((aps, users, data.shape[2]), complex)
    for m, t in np.ndindex(aps, data.shape[2]):
        f = channel[m, mask[m, :, t]]
        matched = f.conj().T @ data[m, mask[m, :, t], t]
        result[m, :, t] = np.linalg.solve(gram(f) + noise_variance * np.eye(users), matched)
    return result


def lmmse_channel(y, mask, known, gains, noise_variance, correlation=None):
    """E[h yᴴ]·E[y yᴴ]⁻¹·y over each AP's observed samples."""
    (aps, antennas, _), (users, length) = y.shape, known.shape
    result = []
    for m in range(aps):
        prior = np.zeros((users, antennas, users, antennas), complex)
        for k in range(users):
            shape = np.eye(antennas) if correlation is None else correlation[m, k]
            prior[k, :, k, :] = gains[m, k] * shape
        prior = prior.reshape(users * antennas, -1)
        observed = mask[m, :, :length].T.ravel()
        mixing = np.kron(known.T, np.eye(antennas))[observed]
        covariance = mixing @ prior @ mixing.conj().T + noise_variance * np.eye(len(mixing))
        samples = y[m, :, :length].T.ravel()[observed]
        h = prior @ mixing.conj().T @ np.linalg.solve(covariance, samples)
        result.append(h.reshape(users, antennas).T)
    return np.stack(result)
