"""The LDPC decoders of pcmc and Sionna, each in its own process on the same core."""

import concurrent.futures
import multiprocessing
import os
import time

import numpy as np

K, N, EB_N0_DB, WORDS, TURNS = 512, 1024, 1.5, 4096, 4


def _on_one_core():
    os.environ |= {"JAX_PLATFORMS": "cpu", "CUDA_VISIBLE_DEVICES": "", "OMP_NUM_THREADS": "1"}
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def _timed(decode, ratios, batch):
    """The bits, and the seconds that they took once the first batch had compiled it."""
    decode(ratios[:batch])
    began = time.perf_counter()
    bits = [decode(ratios[start : start + batch]) for start in range(0, len(ratios), batch)]
    return np.concatenate(bits), time.perf_counter() - began


def _by_pcmc(ratios):
    import pcmc

    return _timed(lambda x: np.asarray(pcmc.ldpc_decode(x, K)), ratios, 1024)


def _by_sionna(ratios, batch, compiled):
    """Its default: flooding sum-product with 20 iterations, on ratios of the other sign."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    decoder = LDPC5GDecoder(LDPC5GEncoder(K, N))
    decoder = torch.compile(decoder) if compiled else decoder
    with torch.no_grad():
        return _timed(lambda x: decoder(torch.as_tensor(-x)).numpy(), ratios, batch)


def compare_decoders(encode):
    """Sionna runs at the fastest of three batch sizes, with and without `torch.compile`."""
    rng, variance = np.random.default_rng(0), N / K / 2 / 10 ** (EB_N0_DB / 10)
    bits = rng.integers(2, size=(WORDS, K))
    sent = 1 - 2 * np.asarray(encode(bits, N))
    ratios = (2 / variance * (sent + variance**0.5 * rng.normal(size=sent.shape))).astype("f")
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = (concurrent.futures.ProcessPoolExecutor(1, spawn, _on_one_core) for _ in "ab")
    with ours, theirs:

        def seconds_at(batch):
            return theirs.submit(_by_sionna, ratios[:256], batch, False).result()[1]

        batch = min((16, 64, 256), key=seconds_at)
        runs = {
            "pcmc": lambda part: ours.submit(_by_pcmc, part),
            "Sionna": lambda part: theirs.submit(_by_sionna, part, batch, False),
            "Sionna, compiled": lambda part: theirs.submit(_by_sionna, part, batch, True),
        }
        turns = {name: [] for name in runs}
        for part in np.split(ratios, TURNS):
            for name, run in runs.items():
                turns[name].append(run(part).result())
    return {
        name: {
            "mbit_per_s": float(np.median([x.size / seconds for x, seconds in each]) / 1e6),
            "words_lost": float((np.concatenate([x for x, _ in each]) != bits).any(1).mean()),
        }
        for name, each in turns.items()
    }
