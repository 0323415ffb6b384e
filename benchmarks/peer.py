"""The pipeline as a competent NumPy/SciPy user would write it: BLAS Gram matrices, LAPACK for
only the wanted eigenpairs, one draw for the summed noise, and no loop over APs. It has no JAX."""

import itertools
import time
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks import receivers_peer

ANTENNAS, CHAINS = 4, 2
SUBSETS = np.array(list(itertools.combinations(range(ANTENNAS), CHAINS)))
MASKS = np.eye(ANTENNAS, dtype=bool)[SUBSETS].any(1)


@dataclass(frozen=True)
class Problem:
    """In units of the receiver noise. `deviation` is that of the summed privacy noise."""

    method: str
    gains: np.ndarray
    data_slots: int
    rounds: int
    radius: float
    bound: float
    deviation: float
    dtype: str


def gaussian(rng, shape, dtype):
    parts = rng.standard_normal((*shape, 2), np.finfo(dtype).dtype)
    return parts.view(dtype)[..., 0] * 0.5**0.5


def leading(rng, rows, deviation, count):
    slots = rows.shape[1]
    # On the transposed view herk needs no copy, and gives the conjugate Gram matrix.
    gram = scipy.linalg.get_blas_funcs("herk", [rows])(1, rows.T)
    if deviation:
        draws = deviation * rng.standard_normal((slots, slots), rows.real.dtype)
        gram.real += np.triu(draws, 1) * 0.5**0.5 + np.diag(np.diag(draws))
        gram.imag += np.tril(draws, -1).T * 0.5**0.5
    values, vectors = scipy.linalg.eigh(
        gram,
        lower=False,
        subset_by_index=[slots - count, slots - 1],
        overwrite_a=True,
        check_finite=False,
    )
    return float(values[-1]), vectors.conj()


def frank_wolfe(rng, y, mask, problem):
    aps, _, slots = y.shape
    samples, observed = y.reshape(-1, slots), mask.reshape(-1, slots).astype(y.real.dtype)
    estimate, seen = np.zeros_like(samples), np.zeros_like(samples)
    rank_one = scipy.linalg.get_blas_funcs("geru", [samples])
    for step in [1] + [1 / problem.rounds] * (problem.rounds - 1):
        residual = np.subtract(seen, samples, out=seen)
        value, vector = leading(rng, residual, problem.deviation, 1)
        singular = max(value, 0) ** 0.5 + (problem.deviation * slots**0.5) ** 0.5
        estimate *= 1 - step
        rank_one(
            -step * problem.radius / singular,
            vector[:, 0].conj(),
            residual @ vector[:, 0],
            a=estimate.T,
            overwrite_a=True,
        )
        np.multiply(estimate, observed, out=seen)
        parts = seen.view(y.real.dtype).reshape(aps, -1)
        sizes = np.sqrt(np.einsum("mi,mi->m", parts, parts))
        for ap in np.flatnonzero(sizes > problem.bound):
            estimate.reshape(y.shape)[ap] *= problem.bound / sizes[ap]
            seen.reshape(y.shape)[ap] *= problem.bound / sizes[ap]
    return estimate.reshape(y.shape)


def svd(rng, y, mask, problem):
    slots = y.shape[2]
    rows = (y * (mask.sum(2, keepdims=True) <= 2 * CHAINS * slots / ANTENNAS)).reshape(-1, slots)
    basis = leading(rng, rows, problem.deviation, problem.gains.shape[1])[1]
    return (ANTENNAS / CHAINS * (rows @ basis) @ basis.conj().T).reshape(y.shape)


def lmmse_detection(y, subsets, channel):
    aps = np.arange(len(y))[:, None, None]
    gram = channel @ channel.conj().swapaxes(1, 2) + np.eye(ANTENNAS, dtype=y.dtype)
    matrices = gram[aps[..., None], subsets[..., None], subsets[..., None, :]]
    places = (aps, subsets, np.arange(y.shape[2])[:, None])
    weighted = np.zeros_like(y)
    weighted[places] = np.linalg.solve(matrices, y[places][..., None])[..., 0]
    return channel.reshape(-1, channel.shape[2]).conj().T @ weighted.reshape(-1, y.shape[2])


def channel_of(rng, y, mask, pilots, problem):
    if problem.method == "soft_feedback":
        return receivers_peer.soft_feedback(y, mask, pilots, problem.gains, problem.rounds)[0]
    if problem.method == "als":
        shape = (problem.rounds, len(pilots), problem.data_slots)
        noise = 2**0.5 * problem.deviation * gaussian(rng, shape, y.dtype)
        return receivers_peer.als(y, mask, pilots, noise, problem.deviation)[0]
    return y[..., : len(pilots)] @ pilots.conj().T


def realization(rng, problem):
    """NMSE, per-AP NMSE and SER of one block."""
    (aps, users), dtype = problem.gains.shape, np.dtype(problem.dtype)
    slots = users + problem.data_slots
    pilots = scipy.linalg.dft(users, scale="sqrtn").astype(dtype)
    signs = 2 * rng.integers(2, size=(2, users, problem.data_slots)) - 1
    sent = np.hstack([pilots, ((signs[0] + 1j * signs[1]) * 0.5**0.5).astype(dtype)])
    channel = gaussian(rng, (aps, ANTENNAS, users), dtype)
    channel *= np.sqrt(problem.gains)[:, None]
    choice = rng.integers(len(SUBSETS), size=(aps, slots))
    mask = np.ascontiguousarray(MASKS[choice].swapaxes(1, 2))
    y = (channel.reshape(-1, users) @ sent).reshape(mask.shape) * mask
    y[mask] += gaussian(rng, (aps * CHAINS * slots,), dtype)

    if problem.method in ("pilot_only", "als", "soft_feedback"):
        estimate = channel_of(rng, y, mask, pilots, problem)
        statistic = lmmse_detection(y[..., users:], SUBSETS[choice[:, users:]], estimate)
    else:
        complete = svd if "svd" in problem.method else frank_wolfe
        signal = complete(rng, y, mask, problem)
        estimate = signal[..., :users] @ pilots.conj().T
        inverse = np.linalg.pinv(estimate, rtol=1e-4).swapaxes(0, 1).reshape(users, -1)
        statistic = inverse @ signal.reshape(-1, slots)[:, users:]
    errors, energies = (np.sum(abs(x) ** 2, axis=(1, 2)) for x in (estimate - channel, channel))
    wrong = (np.sign(statistic.real) != signs[0]) | (np.sign(statistic.imag) != signs[1])
    return errors.sum() / energies.sum(), np.mean(errors / energies), wrong.mean()


def work(problem, seed, seconds):
    """One core's share: the scores of as many blocks as fit in `seconds`, and their rate."""
    rng, scores = np.random.default_rng(seed), []
    with threadpool_limits(1):
        began = time.perf_counter()
        while len(scores) < 2 or time.perf_counter() - began < seconds:
            scores.append(realization(rng, problem))
        return np.array(scores), len(scores) / (time.perf_counter() - began)
