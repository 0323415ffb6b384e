"""Pilot LMMSE and detection from Sionna's blocks, batched as its tutorials batch them.

Sionna has no antenna switches, so the sampled antennas are gathered with PyTorch.
"""

import time

import numpy as np
import scipy.linalg
import torch
from sionna.phy import config
from sionna.phy.channel import AWGN, GenerateFlatFadingChannel
from sionna.phy.mapping import QAMSource
from sionna.phy.mimo import lmmse_matrix

from benchmarks.peer import ANTENNAS, CHAINS, MASKS, SUBSETS


class Link(torch.nn.Module):
    """In units of the receiver noise."""

    def __init__(self, gains, data_slots):
        super().__init__()
        (self.aps, self.users), self.data_slots = gains.shape, data_slots
        self.fading = GenerateFlatFadingChannel(self.users, ANTENNAS)
        self.source, self.noise = QAMSource(2), AWGN()
        self.root, self.pilots, self.masks, self.subsets = (
            torch.as_tensor(x, device=config.device)
            for x in (
                np.sqrt(gains[:, None]).astype(np.float32),
                scipy.linalg.dft(self.users, scale="sqrtn").astype(np.complex64),
                MASKS,
                SUBSETS,
            )
        )

    def forward(self, batch):
        aps, users, slots = self.aps, self.users, self.data_slots
        channel = self.fading(batch * aps).reshape(batch, aps, ANTENNAS, users) * self.root
        symbols = self.source([batch, users, slots])
        choice = torch.randint(len(SUBSETS), (batch, aps, users + slots), device=config.device)

        observed = self.masks[choice[..., :users]].mT
        heard = self.noise(channel @ self.pilots, 1.0) * observed
        mixing = observed[..., None] * self.pilots.T * self.root[..., None, :]
        estimate = (lmmse_matrix(mixing) @ heard[..., None])[..., 0] * self.root

        # One equaliser for each setting of the switches, not one for each slot.
        rows = self.subsets[choice[..., users:]]
        samples = self.noise((channel @ symbols[:, None]).mT.gather(-1, rows), 1.0)
        white = torch.eye(CHAINS, dtype=channel.dtype, device=config.device)
        table = lmmse_matrix(estimate[:, :, self.subsets], white).flatten(-2)
        chosen = table.gather(2, choice[..., users:, None].expand(-1, -1, -1, users * CHAINS))
        total = (chosen.unflatten(-1, (users, CHAINS)) * samples[..., None, :]).sum((1, 4)).mT

        wrong = (total.real * symbols.real < 0) | (total.imag * symbols.imag < 0)
        error, energy = (x.abs().square().sum((1, 2, 3)) for x in (estimate - channel, channel))
        return error / energy, wrong.float().mean((1, 2))


def work(gains, data_slots, seconds, batch, compiled, seed):
    """NMSEs, SERs, and realizations a second, with all of PyTorch's threads."""
    config.seed = seed
    link = Link(gains, data_slots)
    link, scores = torch.compile(link) if compiled else link, []
    with torch.no_grad():
        link(batch)
        began = time.perf_counter()
        while len(scores) < 2 or time.perf_counter() - began < seconds:
            scores.append([x.cpu().numpy() for x in link(batch)])
    return (*np.concatenate(scores, axis=1), len(scores) * batch / (time.perf_counter() - began))
