"""LMMSE interpolation and equalisation on an OFDM grid, from Sionna's blocks.

Its estimator takes every user to have unit gain, so each user gets its own, on scaled samples. Each
AP is one entry of the batch. The blocks are pcmc's, and drawing them is not timed.
"""

import time

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import (
    LMMSEChannelEstimator,
    LMMSEEqualizer,
    PilotPattern,
    ResourceGrid,
    tdl_freq_cov_mat,
    tdl_time_cov_mat,
)

SUBCARRIERS, SYMBOLS, SPACING_HZ, SPREAD_S, CARRIER_HZ = 12, 14, 30e3, 300e-9, 3.5e9


def _grid(is_pilot, pilots):
    users = len(pilots)
    mask = np.broadcast_to(is_pilot, (users, 1, SYMBOLS, SUBCARRIERS)).copy()
    pattern = PilotPattern(mask, pilots[:, None].astype(np.complex64))
    return ResourceGrid(SYMBOLS, SUBCARRIERS, SPACING_HZ, num_tx=users, pilot_pattern=pattern)


class Receiver(torch.nn.Module):
    """In units of the receiver noise."""

    def __init__(self, gains, is_pilot, pilots, doppler, order):
        super().__init__()
        speed = doppler * SPACING_HZ * 299_792_458 / CARRIER_HZ
        in_time = tdl_time_cov_mat("C", speed, CARRIER_HZ, 1 / SPACING_HZ, SYMBOLS)
        in_frequency = tdl_freq_cov_mat("C", SPACING_HZ, SUBCARRIERS, SPREAD_S)
        self.estimators = [
            LMMSEChannelEstimator(_grid(is_pilot, own[None]), in_time, in_frequency, order=order)
            for own in pilots
        ]
        streams = StreamManagement(np.ones((1, len(pilots)), int), 1)
        self.equaliser = LMMSEEqualizer(_grid(is_pilot, pilots), streams)
        self.gains = torch.as_tensor(gains.astype(np.float32), device=config.device)

    def forward(self, y):
        """From (blocks, aps, antennas, positions) to the estimate and the fused symbols."""
        blocks, aps, antennas, _ = y.shape
        y = y.reshape(blocks * aps, 1, antennas, SYMBOLS, SUBCARRIERS)
        estimates, errors = [], []
        for estimator, gains in zip(self.estimators, self.gains.repeat(blocks, 1).T, strict=True):
            estimate, error = estimator(y / gains.sqrt().view(-1, 1, 1, 1, 1), 1 / gains)
            estimates.append(estimate * gains.sqrt().view(-1, *[1] * 6))
            errors.append(error * gains.view(-1, *[1] * 6))
        estimate = torch.cat(estimates, 3)
        soft, noise = self.equaliser(y, estimate, torch.cat(errors, 3), 1.0)
        total = (soft / noise).reshape(blocks, aps, len(estimates), -1).sum(1)
        return estimate.reshape(blocks, aps, antennas, len(estimates), -1), total


def work(problem, y, channel, symbols, seconds, batch, order):
    """NMSEs, SERs, and realizations a second, with all of PyTorch's threads."""
    receiver, y = Receiver(*problem, order), torch.as_tensor(y, device=config.device)
    results = []
    with torch.no_grad():
        receiver(y[:batch])
        began = time.perf_counter()
        while len(results) * batch < len(y) and time.perf_counter() - began < seconds:
            start = len(results) * batch
            results.append([x.cpu().numpy() for x in receiver(y[start : start + batch])])
        rate = len(results) * batch / (time.perf_counter() - began)
    estimate, total = (np.concatenate(each) for each in zip(*results, strict=True))
    channel, symbols = channel[: len(total)], symbols[: len(total)]
    error, energy = (np.sum(abs(x) ** 2, axis=(1, 2, 3, 4)) for x in (estimate - channel, channel))
    wrong = (total.real * symbols.real < 0) | (total.imag * symbols.imag < 0)
    return error / energy, wrong.mean((1, 2)), rate
