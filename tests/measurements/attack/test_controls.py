"""Each view finds a leak that is there, and finds nothing once its labels are shuffled."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from helpers import KEY, block, by_method, planned, sweep

from pcmc.core.attack.features import split_readings
from pcmc.core.attack.readings import Eavesdropper
from pcmc.core.attack.search import GridSearch
from pcmc.core.realization.keys import Stream, realization_keys
from pcmc.engine.runner import Runner, ScoringRequest
from pcmc.measurements.attack.measurement import BUILT_IN, area_of

INFORMED = {
    "system": {"num_aps": 20, "num_users": 3, "tau_d": 60, "power_dbm": 8},
    "layout.redraw_users": True,
    "scores.location": True,
    "feedback.comparison": "two_servers",
    "fronthaul.bits": 4,
    "attack": {"blocks": 6, "known_users": 2, "knows_switches": True},
}


def watched(settings, count):
    """The area, the readings of so many realizations, and their users."""
    (simulation,) = planned(settings | {"methods": ["decision_feedback"]}).simulations
    batch = ScoringRequest.of(Stream.SCORED, range(count), simulation.method.parameters())
    readings = split_readings(Runner(jax.devices(), print).run(simulation, batch))[0]
    layouts = simulation.scene.layouts(np.arange(count))
    area = area_of(simulation.scene, layouts.ap_positions[0])
    return area, readings, layouts.user_positions


def part(readings, which, keep=lambda name: True):
    return {name: values[which] for name, values in readings.items() if keep(name)}


def errors(search, readings, labels):
    """The least of any attacker, by view."""
    least = {}
    for (_, view), points in search(readings, labels).items():
        error = np.median(np.linalg.norm(points - labels, axis=-1))
        least[view] = min(least.get(view, np.inf), error)
    return least


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_every_view_has_a_positive_and_a_negative_control():
    area, readings, users = watched(INFORMED, 400)
    first, rest = np.s_[:200, 200:]
    taught = GridSearch(BUILT_IN, area, "per_ap", part(readings, first), users[first], 0, 2)
    true = errors(taught, part(readings, rest), users[rest])
    centre = np.median(np.linalg.norm(users[rest], axis=-1))
    for view in ("blind", "one_server"):
        assert true.pop(view) == pytest.approx(centre, rel=0.07)
    assert true.pop("both_servers") == pytest.approx(true["sum"], rel=1e-3)
    assert len(true) == 4 and max(true.values()) < 0.5 * centre, true

    lesson = part(readings, first, lambda name: "server" not in name)
    misled = GridSearch(BUILT_IN, area, "decisions", lesson, np.roll(users[first], 1, axis=0), 0, 2)
    shuffled = errors(misled, part(readings, rest), np.roll(users[rest], 1, axis=0))
    assert min(shuffled.values()) > 0.95 * centre, shuffled
    # Readings stay tied to their APs, so even a misled network may lean the right way by chance.
    assert min(errors(misled, part(readings, rest), users[rest]).values()) > 0.75 * centre


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_the_decisions_alone_halve_the_blind_error_where_errors_are_common():
    settings = INFORMED | {"system": {"num_aps": 12, "num_users": 3, "tau_d": 200, "power_dbm": 8}}
    settings |= {"layout": {"area": "square", "size_m": 1000, "shadowing.std_db": 0}}
    settings |= {"attack.blocks": 12, "feedback": {"rounds": 2, "comparison": "box"}}
    area, readings, users = watched(settings, 240)
    lesson, test = (part(readings, x, lambda name: "decisions" in name) for x in np.s_[:160, 160:])
    found = errors(
        GridSearch(BUILT_IN, area, "decisions", lesson, users[:160], 0, 2), test, users[160:]
    )
    assert found["decisions"] < 0.5 * found["blind"], found


def test_switches_read_a_link_from_a_summed_gram_and_wrong_masks_do_not():
    b, other = (block(seed, aps=8, data=200) for seed in (0, 1))
    grams, links = b.y.conj().mT @ b.y, np.sum(abs(b.channel) ** 2, axis=1)

    def agreement(mask):
        attacker = Eavesdropper(KEY, jnp.asarray(b.pilots), jnp.asarray(b.symbols), mask)
        read = attacker.read_sent(grams[None], "gram")
        return np.corrcoef(read["sum_switches"][..., 0].ravel(), links.ravel())[0, 1]

    assert agreement(b.mask) > 0.9 and abs(agreement(other.mask)) < 0.5


def test_no_watched_block_shares_a_key_with_another_or_with_training():
    keys = [
        tuple(
            jax.random.key_data(realization_keys(0, stream.value, index, number).channel).tolist()
        )
        for stream in Stream
        for index in range(2)
        for number in range(3)
    ]
    assert len(set(keys)) == len(keys)


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_the_trust_experiment_gives_a_line_for_each_view(tmp_path):
    settings = {"attack": {"blocks": 2, "known_users": 1}, "scores.attack_training": 20}
    rows = by_method(sweep(settings | {"output_dir": tmp_path}, experiment="trust"))
    table = pandas.read_csv(tmp_path / "trust.csv").set_index(["cpu_sees", "method"])
    assert table.true_epsilon["the noisy sum", "symbol_vote"] == pytest.approx(1)
    sums = table.loc["the sums", "pilot_lmmse"]
    assert sums.location_error_m == pytest.approx(
        rows["pilot_lmmse"]["location_error_detection_sum_m"]
    )
    # A sum of twelve 4-bit numbers needs 8 bits.
    assert table.fronthaul_bytes["each message", "pilot_lmmse"] == 28
    assert table.server_bytes["one of two servers' shares", "decision_feedback"] == 224 * 5 * 7 / 8
    assert (
        sums.fronthaul_bytes == 2 * 28 and sums.attacker == "2 blocks, 1 known user, switches known"
    )
    assert table.attacker_advantage_bound.dropna().index.tolist() == [
        ("the decisions alone", "decision_feedback"),
        ("the decisions alone", "soft_feedback"),
    ]
    assert (tmp_path / "trust.png").exists()
