"""Packets in a sweep: check bits, each receiver's ratios, error rates and stop rules."""

import binascii
import zlib

import jax
import numpy as np
import pytest
from helpers import SMALL, by_method, command, complex_normal, exhaustive, planned, sweep
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pcmc
from pcmc.core.coding import ratios
from pcmc.core.coding.packets import crc
from pcmc.core.model.signals import amplitudes
from pcmc.core.realization.block import Block
from pcmc.core.realization.kernel import Outcome
from pcmc.measurements.packets import Packets

CODED = {"coding.scheme": "nr_ldpc", "system.tau_d": 48, "system.power_dbm": 8}


@given(st.binary(min_size=12, max_size=12))
def test_the_crcs_are_the_standard_ones(message):
    def remainder(data, bits, order="big"):
        spelled = np.unpackbits(np.frombuffer(data, np.uint8), bitorder=order)
        return np.packbits(np.asarray(crc(spelled, bits)), bitorder=order).tobytes()

    assert remainder(message, 16) == binascii.crc_hqx(message, 0).to_bytes(2)
    # zlib starts and ends with ones, which cancel between messages of one length.
    linear = zlib.crc32(message) ^ zlib.crc32(bytes(len(message)))
    assert remainder(message, 32, "little") == linear.to_bytes(4, "little")
    # The catalogued check value of CRC-24/LTE-A.
    assert remainder(b"123456789", 24).hex() == "cde703"


@pytest.mark.parametrize(("modulation", "variance"), [("qpsk", 0.4), ("16qam", 0.06)])
def test_blind_ratios_are_those_of_the_true_gain_and_noise(modulation, variance):
    rng, levels = np.random.default_rng(0), amplitudes(modulation)
    chosen = rng.integers(len(levels), size=(2, 2, 20_000))
    symbols = levels[chosen[0]] + 1j * levels[chosen[1]]
    noisy = symbols + variance**0.5 * complex_normal(rng, *symbols.shape)
    blind = jax.jit(ratios.from_statistic, static_argnums=1)(noisy * [[1e-6], [300]], modulation)

    gray = {2: ["0", "1"], 4: ["00", "01", "11", "10"]}[len(levels)]
    fits = -((np.stack([noisy.real, noisy.imag], 1)[..., None] - levels) ** 2) / variance
    for place in range(len(gray[0])):
        is_one = np.array([code[place] == "1" for code in gray])
        exact = special.logsumexp(fits[..., ~is_one], -1) - special.logsumexp(fits[..., is_one], -1)
        assert np.linalg.norm(blind[:, place] - exact) < 0.05 * np.linalg.norm(exact)
        sent = ratios.bits_of(symbols.astype(np.complex64), modulation)[:, place]
        assert (sent == is_one[chosen].swapaxes(0, 1)).all()


def test_a_box_hands_the_decoder_nothing_but_its_signs():
    settings = SMALL | CODED | {"methods": ["decision_feedback"]}
    (simulation,) = planned(settings).simulations
    packets = simulation.measurement(Packets).errors.format
    block = Block.of(jax.random.key(0), pcmc.sampler(settings).realization(0))
    estimate = pcmc.Estimate(block.channel, private_symbols=block.symbols.at[:, ::5].multiply(1j))
    sums = np.random.default_rng(0).normal(size=(1, 2, 2, 48))
    (support,) = packets.hear(block, Outcome(estimate, ratios=sums), None).toward_truth
    # A code of rate 1/2 can bear 11% of wrong bits.
    assert np.allclose(abs(support), special.logit(0.89), rtol=1e-3)
    assert (support < 0).sum() == 2 * 10


@pytest.mark.slow
def test_without_a_code_a_packet_is_lost_with_any_symbol():
    settings = CODED | {"methods": ["decision_feedback"], "coding.scheme": "uncoded"}
    (row,) = sweep(settings | {"realizations": 100, "system.power_dbm": 14})
    assert 0.05 < row["packet_error_private"] < 0.95
    assert row["packet_error_private"] == pytest.approx(row["user_block_error"])
    assert row["goodput_private"] == pytest.approx(72 / 50 * (1 - row["packet_error_private"]))


@pytest.mark.slow
def test_a_gaussian_link_loses_the_packets_that_the_code_alone_does(tmp_path):
    """One user whose channel is known, with its ratios formed in each of three ways."""

    def steady(key, network, *, antennas, slots):
        return jax.numpy.sqrt(network.gains)[:, None] + 0j

    rng, snr, count = np.random.default_rng(0), 10**0.2, 2000
    bits = rng.integers(2, size=(count, 96))
    received = (
        1 - 2 * np.asarray(pcmc.ldpc_encode(bits, 192)) + rng.normal(size=(count, 192)) / snr**0.5
    )
    expected = float((pcmc.ldpc_decode(2 * snr * received, 96) != bits).any(1).mean())
    np.save(tmp_path / "gains.npy", [[snr / 1e10]])
    system = {"num_antennas": 1, "num_rf_chains": 1, "tau_d": 96, "power_dbm": 0, "noise_dbm": -100}
    settings = {"layout.file": tmp_path / "gains.npy", "system": system, "fading.model": "own"}
    settings |= {"methods": ["perfect"], "coding.scheme": "nr_ldpc", "realizations": count}
    settings |= {"sweep.grid": {"detection.fusion": ["average", "likelihood", "centralized"]}}
    for row in pcmc.run_sweep(settings, plugins={"own": steady}, quiet=True):
        assert row["packet_error"] == pytest.approx(expected, abs=4 * (2 * expected / count) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("modulation", ["16qam", exhaustive("qpsk"), exhaustive("256qam")])
def test_every_receiver_gains_from_the_code_in_a_run_that_continues(modulation, tmp_path):
    power = {"qpsk": 8, "16qam": 18, "256qam": 34}[modulation]
    settings = CODED | {"system.modulation": modulation, "system.power_dbm": power}
    settings |= {"methods": ["genie", "decision_feedback"], "detection.fusion": "likelihood"}
    settings |= {"realizations": 100, "system.pilots": "unit_power"}
    sweep(settings | {"realizations": 37, "output_dir": tmp_path, "batch_size": 6})
    rows = by_method(sweep(settings | {"output_dir": tmp_path}))
    genie, feedback = rows.values()
    _, fresh = sweep(settings)
    for score in ("packet_error", "packet_error_private"):
        assert feedback[score] == pytest.approx(fresh[score])
    assert genie["packet_error_private"] is None and genie["goodput_private"] is None
    assert genie["packet_error"] < feedback["packet_error_private"] + 0.01
    assert feedback["packet_error_private"] < 0.5 * feedback["user_block_error"]
    assert genie["goodput_lo"] < genie["goodput"] <= genie["goodput_hi"]
    results = pcmc.load(tmp_path)
    for score in ("packet_error", "goodput"):
        (pair,) = results.compare("genie", "decision_feedback", score)
        assert pair["difference"] == pytest.approx(genie[score] - feedback[score], abs=1e-6)
        assert (tmp_path / f"{score}.png").exists()
    assert "Packets, with 95% intervals" in (tmp_path / "report.html").read_text()
    command("export", tmp_path)


@pytest.mark.slow
def test_a_run_stops_once_enough_packets_are_lost():
    settings = CODED | {"methods": ["pilot_lmmse"], "realizations": 10_000}
    (row,) = sweep(settings | {"stop.packet_errors": 30, "stop.check_every": 10})
    assert row["stopped_by"] == "packet_errors"
    assert 30 <= round(2 * row["realizations"] * row["packet_error"]) < 50


@pytest.mark.slow
def test_a_score_of_ones_own_may_still_be_named_goodput(tmp_path):
    settings = {"methods": ["pilot_only"], "scores.own": ["goodput"], "output_dir": tmp_path}
    own = {"goodput": lambda sample, estimate: sample.gains.max()}
    assert sweep(settings, plugins=own)[0]["goodput"] > 0
    assert (tmp_path / "goodput.png").exists()
    with pytest.raises(pcmc.InputError, match="another name"):
        planned(settings | CODED, plugins=own)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"system.tau_d": 24}, "set system.tau_d to 25 or more"),
        ({"system.tau_d": 8, "coding.scheme": "uncoded"}, "to 13 or more"),
        ({"system.tau_d": 4000, "system.modulation": "256qam"}, "to 2112 or less"),
        ({"scores.symbols": False}, "needs the payload"),
        ({"coding.scheme": "none", "stop.packet_errors": 5}, "needs packets"),
        ({"coding.crc_bits": 8}, "crc_bits"),
    ],
)
def test_a_payload_that_holds_no_packet_is_refused(settings, message):
    with pytest.raises(pcmc.InputError, match=message):
        planned(CODED | {"methods": ["pilot_only"]} | settings)


@pytest.mark.parametrize(("rate", "k", "decodes"), [(0.95, 95, False), (0.9, 90, True)])
def test_a_rate_that_cannot_be_decoded_without_noise_is_refused(rate, k, decodes):
    bits = np.random.default_rng(0).random((20, k)) < 0.5
    sure = np.where(pcmc.ldpc_encode(bits, 100), -20.0, 20.0)
    assert (pcmc.ldpc_decode(sure, k) == bits).all() == decodes
    settings = CODED | {"methods": ["pilot_only"], "system.tau_d": 50, "coding.rate": rate}
    if decodes:
        assert planned(settings).simulations
    else:
        with pytest.raises(pcmc.InputError, match="even without noise; lower"):
            planned(settings)
