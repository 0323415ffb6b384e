"""Each view finds a leak that is there, and finds nothing once its labels are shuffled."""

import jax
import numpy as np
import pandas
import pytest
from helpers import KEY, block, by_method, planned, sweep

from pcmc.attack.area import Area
from pcmc.attack.attacker import Attacker
from pcmc.attack.readings import Eavesdropper
from pcmc.engine.realization import READING
from pcmc.engine.runner import Batch, Runner
from pcmc.plan.drops import Stream, addresses, realization_keys

INFORMED = {
    "system": {"num_aps": 20, "num_users": 3, "tau_d": 60, "power_dbm": 8},
    "layout.redraw_users": True,
    "scores.location": True,
    "attack": {"blocks": 6, "known_users": 2, "knows_switches": True},
}


@pytest.mark.slow
def test_every_view_has_a_positive_and_a_negative_control():
    """At this power the decisions have errors enough to give users away."""
    (simulation,) = planned(INFORMED | {"methods": ["decision_feedback"]}).simulations
    batch = Batch.of(Stream.SCORED, range(400), simulation.method.default())
    scores = Runner(jax.devices(), print).run(simulation, batch)
    readings = {n.removeprefix(READING): x for n, x in scores.items() if n.startswith(READING)}
    aps, users = simulation.scene.positions(batch.stream, np.arange(400))
    area = Area(simulation.scene.layout, np.zeros(2), aps[0])
    lesson, test = ({n: x[part] for n, x in readings.items()} for part in np.s_[:200, 200:])

    def errors(attacker, labels):
        found = attacker.locate(test, labels)
        del found["true"]
        return {view: np.median(np.linalg.norm(x - labels, axis=-1)) for view, x in found.items()}

    taught, misled = (
        Attacker(area, "decisions", lesson, np.roll(users[:200], shift, axis=0), 0, 2)
        for shift in (0, 1)
    )
    centre, true = np.median(np.linalg.norm(users[200:], axis=-1)), errors(taught, users[200:])
    assert true.pop("blind") == pytest.approx(centre, rel=0.07)
    assert true.pop("decisions") < 0.93 * centre, true
    assert len(true) == 4 and max(true.values()) < 0.5 * centre, true
    shuffled = errors(misled, np.roll(users[200:], 1, axis=0))
    assert min(shuffled.values()) > 0.95 * centre, shuffled
    # Readings stay tied to their APs, so even a misled network may lean the right way by chance.
    assert min(errors(misled, users[200:]).values()) > 0.75 * centre


def test_switches_read_a_link_from_a_summed_gram_and_wrong_masks_do_not():
    b, other = (block(seed, aps=8, data=200) for seed in (0, 1))
    grams, links = b.y.conj().mT @ b.y, np.sum(abs(b.channel) ** 2, axis=1)

    def agreement(mask):
        read = Eavesdropper(KEY, b.pilots, b.symbols, mask).read_sent(grams[None], "gram")
        return np.corrcoef(read["sum_switches"][..., 0].ravel(), links.ravel())[0, 1]

    assert agreement(b.mask) > 0.9 and abs(agreement(other.mask)) < 0.5


def test_no_watched_block_shares_a_key_with_another_or_with_training():
    keys = [
        tuple(jax.random.key_data(realization_keys(address, np.uint32(number)))[0].tolist())
        for stream in Stream
        for address in addresses(0, stream, np.arange(2))
        for number in range(3)
    ]
    assert len(set(keys)) == len(keys)


@pytest.mark.slow
def test_the_trust_experiment_gives_a_line_for_each_view(tmp_path):
    settings = {"attack": {"blocks": 2, "known_users": 1}, "scores.attack_training": 20}
    rows = by_method(sweep(settings | {"output_dir": tmp_path}, experiment="trust"))
    table = pandas.read_csv(tmp_path / "trust.csv").set_index(["cpu_sees", "method"])
    assert table.true_epsilon["the noisy sum", "symbol_vote"] == pytest.approx(1)
    sums = table.loc["the sums", "pilot_lmmse"]
    assert sums.location_error_m == pytest.approx(
        rows["pilot_lmmse"]["location_error_detection_sum_m"]
    )
    assert sums.fronthaul_bytes == 28 and sums.attacker == "2 blocks, 1 known user, switches known"
    assert table.attacker_advantage_bound.dropna().index.tolist() == [
        ("the decisions alone", "decision_feedback")
    ]
    assert (tmp_path / "trust.png").exists()
