"""The plain peer: the paper typed into JAX with vmap and eigh."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peer import ANTENNAS, CHAINS


def plain_jax(problem):
    """A compiled function from a batch of keys to their NMSEs."""
    aps, users = problem.gains.shape
    slots = users + problem.data_slots
    pilots = np.fft.fft(np.eye(users), norm="ortho").astype(np.complex64)
    normal = functools.partial(jax.random.normal, dtype=jnp.complex64)

    on_cpu = jax.default_backend() == "cpu"
    # A CPU loops over the batch either way, but JAX's own loop can deadlock with a device a core.
    in_turn = jax.custom_batching.sequential_vmap if on_cpu else lambda function: function
    eigh = in_turn(lambda matrix: jnp.linalg.eigh(matrix))
    pinv = in_turn(lambda matrix: jnp.linalg.pinv(matrix, rtol=1e-4))

    def spectrum(key, rows):
        noise = normal(key, (slots, slots)) * problem.deviation * 0.5**0.5
        rows = rows.reshape(-1, slots)
        return eigh(rows.conj().T @ rows + noise + noise.conj().T)

    def frank_wolfe(key, y, mask):
        def step(n, x):
            residual, eta = mask * x - y, jnp.where(n == 0, 1, 1 / problem.rounds)
            values, vectors = spectrum(jax.random.fold_in(key, n), residual)
            v = vectors[:, -1:]
            corrected = (
                jnp.sqrt(jnp.maximum(values[-1], 0)) + (problem.deviation * slots**0.5) ** 0.5
            )
            x = (1 - eta) * x - eta * problem.radius / corrected * (residual @ v) @ v.conj().T
            sizes = jnp.linalg.norm(mask * x, axis=(1, 2), keepdims=True)
            return x * jnp.minimum(problem.bound / sizes, 1)

        return jax.lax.fori_loop(0, problem.rounds, step, jnp.zeros_like(y))

    def one(key):
        keys = jax.random.split(key, 5)
        channel = normal(keys[0], (aps, ANTENNAS, users)) * jnp.sqrt(problem.gains)[:, None]
        signs = jax.random.rademacher(keys[1], (2, users, problem.data_slots))
        sent = jnp.concatenate([pilots, (signs[0] + 1j * signs[1]) * 0.5**0.5], axis=1)
        mask = jax.random.uniform(keys[2], (aps, ANTENNAS, slots)).argsort(1) < CHAINS
        y = mask * (channel @ sent + normal(keys[3], mask.shape))
        if "svd" in problem.method:
            v = spectrum(keys[4], y)[1][:, -users:]
            x = ANTENNAS / CHAINS * (y @ v) @ v.conj().T
        else:
            x = frank_wolfe(keys[4], y, mask)
        estimate = x[..., :users] @ pilots.conj().T
        statistic = (jax.vmap(pinv)(estimate) @ x[..., users:]).mean(0)
        wrong = (jnp.sign(statistic.real) != signs[0]) | (jnp.sign(statistic.imag) != signs[1])
        return jnp.sum(abs(estimate - channel) ** 2) / jnp.sum(abs(channel) ** 2), wrong.mean()

    return jax.jit(jax.default_matmul_precision("highest")(jax.vmap(one)))
