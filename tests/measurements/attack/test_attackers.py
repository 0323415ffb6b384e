"""Attackers as plugins, the neural one, and what a run with an attack reports."""

import dataclasses
import sys
import types
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, SMALL, planned, sweep
from matplotlib.figure import Figure

import pcmc
from examples import own_attacker
from pcmc.core.attack.area import BLOCKS_AT_ONCE, separation
from pcmc.core.attack.readings import Eavesdropper
from pcmc.core.attack.search import GridSearch
from pcmc.core.statistics.pairing import bootstrapped
from pcmc.engine.executor import Done
from pcmc.measurements.attack.measurement import area_of
from pcmc.pipeline.task_loop import Pace
from pcmc.results.agreement import refuse_edited_code
from pcmc.results.run import Run

ATTACK = {"layout.redraw_users": True, "scores": {"location": True, "attack_training": 40}}
ALONE = ATTACK | {"methods": ["pilot_lmmse"], "attack.attackers": ["mine"]}


def errors_in(folder, view):
    rows = pcmc.load(folder).tables["attackers"]
    return {(x["method"], x["attacker"]): x["location_error_m"] for x in rows if x["view"] == view}


@pytest.mark.slow
@pytest.mark.heavy
def test_no_fixed_disguise_fools_the_neural_attacker(tmp_path):
    settings = own_attacker.SETTINGS | {"output_dir": tmp_path, "realizations": 150}
    rows = pcmc.run_sweep(
        settings, scenario="foundations", plugins=own_attacker.PLUGINS, quiet=True
    )
    errors = errors_in(tmp_path, "with_detection")
    undisguised = errors["plain", "locator"]
    assert errors["shuffled", "locator"] > 5 * undisguised
    for row in rows:
        assert errors[row["method"], "neural"] < 1.5 * undisguised
        assert row["location_error_sent_m"] < 1.5 * undisguised
        assert errors[row["method"], "fingerprints"] < row["location_error_blind_m"] / 3


def survey(aps, draws, **layout):
    settings = ATTACK | {"methods": ["pilot_lmmse"], "system": {"num_aps": aps, "num_users": 4}}
    scene = planned(settings | {"layout": {"area": "square", **layout}}).scenes[0]
    drawn = scene.layouts(np.arange(draws))
    return area_of(scene, drawn.ap_positions[0]), drawn


def median_errors(area, readings, users, **options):
    lesson, test = ({"detection": readings[part]} for part in np.s_[:-60, -60:])
    search = GridSearch(["locator", "neural"], area, None, lesson, users[:-60], 0, **options)
    found = search(test, users[-60:])
    return {
        name: np.median(separation(found[name, "with_detection"], users[-60:], None))
        for name in ("locator", "neural")
    }


@pytest.mark.slow
@pytest.mark.heavy
def test_only_the_neural_attacker_gains_from_shadowing_that_stays():
    errors = {}
    for stays in (False, True):
        area, drawn = survey(12, 460, shadowing={"decorrelation_m": 100, "map": stays})
        errors[stays] = median_errors(area, drawn.gains[..., None], drawn.user_positions)
    assert errors[True]["neural"] < 0.6 * min(errors[True]["locator"], errors[False]["neural"])


@pytest.mark.slow
@pytest.mark.heavy
def test_the_neural_attacker_finds_users_by_angles_alone():
    area, drawn = survey(6, 260)
    offsets = drawn.user_positions[:, None] - area.aps[:, None]
    steps = np.pi * np.sin(np.arctan2(offsets[..., 1], offsets[..., 0]))
    noise = np.random.default_rng(0).normal(size=(*steps.shape, 4))
    channels = np.exp(1j * (steps[..., None] * np.arange(4) + 0.2 * noise))
    # Each link has an unknown phase, and no link is stronger than another.
    channels *= np.exp(2j * np.pi * np.random.default_rng(1).random((*steps.shape, 1)))
    reader = Eavesdropper(KEY, None, None)
    readings = np.stack([reader.read_sent(x[None], "per_user")["links"] for x in channels])
    errors = median_errors(area, readings, drawn.user_positions, with_angles=True)
    assert errors["neural"] < 0.1 * area.width < errors["locator"]


@pytest.mark.slow
@pytest.mark.heavy
def test_a_users_attacker_trains_apart_resumes_and_is_compared(tmp_path):
    taught = []

    def fit(key, features, positions, neighbours):
        taught.append(positions)
        return own_attacker.fit(key, features, positions, neighbours)

    mine = {"mine": pcmc.Attacker(own_attacker.features, fit)}
    settings = ALONE | {"sweep": {"axis": "plugins.mine.neighbours", "values": [3, 80]}}
    settings |= {"plugins.mine.neighbours": 1, "realizations": 60, "output_dir": tmp_path}
    near, far = sweep(settings, plugins=mine)
    results = pcmc.load(tmp_path)
    true, found = (
        results.scores("pilot_lmmse", f"position_{x}", neighbours=3)
        for x in ("true", "with_detection")
    )
    assert taught[0].shape == (40, 2, 2) and not np.isin(taught[0], true).any()
    assert near["location_error_sent_m"] == np.median(np.linalg.norm(found - true, axis=-1))
    assert near["sent_view"] == "with_detection" and near["ser_sent"] == near["ser"]
    # Nothing is sent for the estimate; and a view that nobody reads is not called private.
    assert near["location_error_m"] == near["location_error_blind_m"]
    assert near["location_error_detection_sum_m"] is None
    (pair,) = results.compare({"neighbours": 3}, {"neighbours": 80}, "location_error_sent_m")
    difference = near["location_error_sent_m"] - far["location_error_sent_m"]
    assert pair["difference"] == pytest.approx(difference) and pair["difference_hi"] < 0
    axes = results.plot("location_error_sent_m", against="ser", ax=Figure().subplots())
    assert axes.lines[0].get_xydata().tolist() == [
        [x["ser"], x["location_error_sent_m"]] for x in (near, far)
    ]
    assert [text.get_text() for text in axes.texts] == ["3", "80"]
    taught.clear()
    assert sweep(settings, plugins=mine) == [near, far] and not taught


def constant(key, features, positions):
    return lambda new: np.zeros((*new.shape[:2], 2))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"features": lambda view, known: view["messages"]}, "which has detection.*give None"),
        ({"features": lambda view, known: jnp.zeros(2)}, r"shape \(2, n\)"),
        ({"features": lambda view, known: None}, "no attacker reads any view"),
        ({"fit": lambda key, features, positions: 1 / 0}, "fails to fit.*ZeroDivisionError"),
        ({"fit": lambda *_: lambda new: new}, r"shape \(draws, users, 2\)"),
        ({"fit": lambda *_: lambda new: np.nan * new[..., :2]}, "NaN"),
    ],
)
def test_a_broken_attacker_is_refused_by_name(change, complaint):
    mine = dataclasses.replace(own_attacker.fingerprints, **change)
    with pytest.raises(pcmc.InputError, match=complaint):
        sweep(ALONE, plugins={"mine": mine})


def test_editing_either_half_of_an_attacker_changes_the_identity():
    def key(**change):
        mine = dataclasses.replace(own_attacker.fingerprints, **change)
        return planned(ALONE, plugins={"mine": mine}).simulations[0].identity.key

    ones = {"features": lambda view, known: jnp.ones((2, 1))}
    assert key() == key() and len({key(), key(fit=constant), key(**ones)}) == 3


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_a_users_attacker_is_offered_every_view_of_every_kind_of_message(tmp_path):
    def features(view, known):
        total = sum(jnp.sum(abs(x)) for x in view.values())
        return jnp.concatenate([jnp.full((2, 1), total), known.peer_positions[:, 0]], axis=1)

    settings = ALONE | {
        "methods": ["fw", "symbol_vote", "decision_feedback"],
        "output_dir": tmp_path,
    }
    settings |= {"attack": {"known_users": 1, "blocks": 2}, "fw.iterations": 2, "vote.rounds": 1}
    sweep(settings, plugins={"mine": pcmc.Attacker(features, constant)})
    views = {(x["method"], x["view"]) for x in pcmc.load(tmp_path).tables["attackers"]}
    assert {("fw", "per_ap"), ("symbol_vote", "sum"), ("decision_feedback", "one_ap")} < views


@pytest.mark.slow
@pytest.mark.heavy
def test_the_paired_test_of_medians_covers_and_is_of_use():
    rng, covered, widths = np.random.default_rng(0), [], []
    for _ in range(40):
        shared = rng.normal(size=(60, 1)) + rng.normal(size=(60, 3))
        first, second = (np.exp(shared + 0.3 * rng.normal(size=(60, 3)) + x) for x in (0.5, 0))
        found = bootstrapped(np.median, first, second)
        covered.append(found.difference_lo < np.exp(0.5) - 1 < found.difference_hi)
        widths.append(found.difference_hi - found.difference_lo)
    assert sum(covered) >= 36 and np.median(widths) < 2 * (np.exp(0.5) - 1)


def test_a_slow_search_is_not_given_pieces_that_are_mostly_padding():
    (simulation,) = planned(ATTACK | {"methods": ["pilot_lmmse"]}).simulations
    executor = SimpleNamespace(first_piece=lambda _: 2, width=lambda: 1, piece_seconds=1.5)
    pace = Pace(executor, simulation)
    pace.update(2, Done(None, seconds=60, min_batch_size=2))
    assert pace.next_size(100) == BLOCKS_AT_ONCE


def test_the_first_table_has_the_error_from_all_that_is_sent(capsys):
    (row,) = pcmc.run_sweep(
        SMALL | ALONE | {"realizations": 20}, plugins={"mine": own_attacker.fingerprints}
    )
    first = next(x for x in capsys.readouterr().out.splitlines() if x.startswith("pilot_lmmse"))
    assert "detection statistics" in first and f" {row['location_error_sent_m']:.3g} " in first


FIT = """
def fit(key, features, positions):
    {}
    return lambda new: 0 * new[..., :2] + offset
"""


@pytest.mark.parametrize(
    ("line", "can_be_compared"),
    [
        ("from guess import offset", True),
        ("import guess; offset = guess.offset", True),
        ("import importlib; offset = importlib.import_module('guess').offset", False),
        ("offset = float(open('guess.py').read()[9:])", False),
    ],
)
def test_editing_what_fit_imports_or_reads_changes_the_identity(
    line, can_be_compared, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    exec(FIT.format(line), scope := {"__name__": "edited"})
    monkeypatch.setitem(sys.modules, "edited", types.ModuleType("edited"))

    def plan(offset):
        (tmp_path / "guess.py").write_text(f"offset = {offset}")
        sys.modules.pop("guess", None)
        mine = dataclasses.replace(own_attacker.fingerprints, fit=scope["fit"])
        return planned(ALONE, plugins={"mine": mine})

    first, same, edited = plan(1), plan(1), plan(200)
    keys = [each.simulations[0].identity.key for each in (first, same, edited)]
    assert (keys[0] == keys[1]) == can_be_compared and keys[0] != keys[2]
    jobs = [
        Run([], {"user_code": [x._asdict() for x in each.user_code]}, {})
        for each in (first, edited)
    ]
    with pytest.raises(pcmc.InputError, match=r"different code|cannot tell"):
        refuse_edited_code(jobs)


def test_features_follow_a_global_that_changes_in_one_process():
    scale = [1.0]
    mine = pcmc.Attacker(lambda view, known: jnp.full((2, 1), scale[0]), constant)
    before = planned(ALONE, plugins={"mine": mine}).simulations[0].identity.key
    scale[0] = 2.0
    assert planned(ALONE, plugins={"mine": mine}).simulations[0].identity.key != before
