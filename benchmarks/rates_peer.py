"""The book's uplink and downlink as a competent NumPy/SciPy user would write it. It has no JAX.

Statistics are prepared once, only served links are formed, the centralized receivers solve
whichever system is smaller, and every product is BLAS.
"""

import time
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks.peer import gaussian

CENTRAL = ("centralized_mmse", "centralized_p_mmse", "centralized_p_rzf", "centralized_mr")


@dataclass(frozen=True)
class Network:
    """`covariances` is (APs, users, antennas, antennas), over the noise, at full power."""

    covariances: np.ndarray
    pilots: np.ndarray
    serving: np.ndarray
    dtype: str


def adjoint(x):
    return x.conj().swapaxes(-1, -2)


class Receivers:
    def __init__(self, network):
        prior, self.serving, self.dtype = network.covariances, network.serving, network.dtype
        self.pilots, self.length = network.pilots, network.pilots.max() + 1
        identity, real = np.eye(prior.shape[-1]), np.finfo(self.dtype).dtype
        self.members = np.eye(self.length, dtype=real)[self.pilots]
        received = identity + self.length * np.einsum("kt,mkab->mtab", self.members, prior)
        filters = self.length**0.5 * prior @ np.linalg.inv(received)[:, self.pilots]
        errors = prior - self.length**0.5 * filters @ prior
        values, vectors = np.linalg.eigh(prior)
        near = self.serving.T.astype(int) @ self.serving > 0
        self.masters = np.einsum("mkaa->mk", prior).real.argmax(0)
        self.clusters = [np.flatnonzero(column) for column in self.serving.T]
        self.neighbours = [np.flatnonzero(row) for row in near]
        # Each AP's served users, padded with others that then get no weight.
        self.served = np.argsort(~self.serving, axis=1, kind="stable")[
            :, : self.serving.sum(1).max()
        ]
        self.weights = np.take_along_axis(self.serving, self.served, 1)[:, None].astype(real)
        self.roots, self.filters, self.all_errors, self.own_errors, self.whitening = (
            x.astype(self.dtype)
            for x in (
                vectors * np.sqrt(np.maximum(values, 0))[..., None, :],
                filters,
                identity + errors.sum(1),
                identity + np.einsum("mk,mkab->mab", self.serving, errors),
                np.linalg.inv(identity + errors.sum(1)),
            )
        )
        self.partial = [
            np.linalg.inv(identity + errors[aps][:, users].sum(1)).astype(self.dtype)
            for aps, users in zip(self.clusters, self.neighbours, strict=True)
        ]
        self.solve = scipy.linalg.get_lapack_funcs("posv", dtype=self.dtype)

    def realization(self, rng, sums, direction="uplink"):
        """Adds this realization's terms to `sums`."""
        aps, users, antennas, _ = self.roots.shape
        channel = (self.roots @ gaussian(rng, (aps, users, antennas, 1), self.dtype))[..., 0].mT
        heard = self.length**0.5 * channel @ self.members
        heard += gaussian(rng, heard.shape, self.dtype)
        estimate = (self.filters @ heard.mT[:, self.pilots, :, None])[..., 0].mT
        own = np.take_along_axis(estimate, self.served[:, None], 2) * self.weights
        full = estimate @ adjoint(estimate) + self.all_errors
        terms = {}
        for name, matrix in (("l_mmse", full), ("lp_mmse", own @ adjoint(own) + self.own_errors)):
            combiners = np.linalg.solve(matrix, own)
            gains = adjoint(combiners) @ channel
            terms[f"{name}.mean"], terms[f"{name}.power"] = gains, gains.real**2 + gains.imag**2
            terms[f"{name}.norm"] = np.sum(combiners.real**2 + combiners.imag**2, axis=1)
        if direction == "uplink":
            best = estimate[self.masters, :, np.arange(users), None]
            explained = (adjoint(best) @ np.linalg.solve(full[self.masters], best)).real.ravel()
            terms["small_cell.rate"] = -np.log2(1 - explained)
            terms |= self._uplink_rates(self._centrally(estimate), estimate)
        else:
            terms |= self._downlink_moments(self._centrally(estimate)[:3], channel)
        for name, term in terms.items():
            sums[name] = np.add(sums[name], term, out=sums[name]) if name in sums else term.copy()

    def _centrally(self, estimate):
        users, whitened = estimate.shape[2], self.whitening @ estimate
        vectors = np.zeros((len(CENTRAL), users, *estimate.shape[:2]), self.dtype)
        for user, (aps, near) in enumerate(zip(self.clusters, self.neighbours, strict=True)):
            seen, place = estimate[aps], np.searchsorted(near, user)
            some = seen[..., near]
            systems = ((seen, whitened[aps], user), (some, self.partial[user] @ some, place))
            for kind, (left, right, target) in enumerate((*systems, (some, some, place))):
                left, right = (x.reshape(-1, x.shape[2]) for x in (left, right))
                gram, unit = adjoint(left) @ right, np.zeros(left.shape[1], self.dtype)
                gram.flat[:: len(gram) + 1] += 1
                unit[target] = 1
                vectors[kind, user, aps] = (right @ self.solve(gram, unit)[1]).reshape(len(aps), -1)
            vectors[-1, user, aps] = seen[..., user]
        return vectors

    def _downlink_moments(self, vectors, channel):
        terms, users = {}, channel.shape[2]
        for name, own in zip(CENTRAL, vectors, strict=False):
            gains = own.reshape(users, -1).conj() @ channel.reshape(-1, users)
            terms[f"{name}.mean"], terms[f"{name}.power"] = gains, gains.real**2 + gains.imag**2
            terms[f"{name}.norm"] = np.sum(own.real**2 + own.imag**2, axis=2)
        return terms

    def _uplink_rates(self, vectors, estimate):
        users = estimate.shape[2]
        flat = vectors.reshape(len(CENTRAL) * users, -1)
        received = abs(flat.conj() @ estimate.reshape(-1, users)).reshape(-1, users, users) ** 2
        by_ap = flat.T.reshape(*estimate.shape[:2], -1)
        noise = np.sum((by_ap.conj() * (self.all_errors @ by_ap)).real, (0, 1)).reshape(-1, users)
        wanted = np.einsum("skk->sk", received)
        rates = np.log2(1 + wanted / (received.sum(2) - wanted + noise))
        return {f"{name}.rate": own for name, own in zip(CENTRAL, rates, strict=True)}


def check(means):
    """A figure that shows equal work: P-MMSE's mean rate, or in the downlink its mean power."""
    return float(
        np.mean(means.get("centralized_p_mmse.rate", means.get("centralized_p_mmse.power")))
    )


def work(network, direction, seed, seconds):
    """One core's share: its `check`, and realizations a second."""
    rng, receivers, sums, count = np.random.default_rng(seed), Receivers(network), {}, 0
    with threadpool_limits(1):
        began = time.perf_counter()
        while count < 2 or time.perf_counter() - began < seconds:
            receivers.realization(rng, sums, direction)
            count += 1
        return check(sums) / count, count / (time.perf_counter() - began)
