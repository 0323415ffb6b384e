import ast
import dataclasses
import functools
import math
import re

import jax
import numpy as np
import pytest
from dp_accounting import gaussian_mechanism
from helpers import ROOT, guarantee, planned

import pcmc
from pcmc.methods.registry import METHODS


@pytest.mark.parametrize("observer", ["sum", "per_ap"])
def test_exact_methods_spend_their_budget_on_the_chosen_observer(observer):
    promise = guarantee("symbol_vote", 2.0, 1e-5, observer, 100, 5)
    assert getattr(promise, f"epsilon_{observer}") == pytest.approx(2)
    each = promise.noise / 10 / math.sqrt(2 * 5)
    assert promise.epsilon_per_ap == pytest.approx(
        gaussian_mechanism.get_epsilon_gaussian(each, 1e-5)
    )


def test_the_printed_epsilon_understates_the_true_one_when_large():
    promise = guarantee("svd", 1000.0, 0.1, "sum", 100, 1)
    multiplier = math.sqrt(2 * math.log(12.5)) / 1000 / math.sqrt(2)
    theirs = gaussian_mechanism.get_epsilon_gaussian(multiplier, 0.1)
    assert promise.epsilon_sum == pytest.approx(theirs)
    assert theirs > 1000
    assert promise.covers.startswith("conditional")


def test_fronthaul_has_the_papers_ratios():
    sizes = {"users": 5, "pilot_slots": 5, "data_slots": 95, "rounds": 15}
    fw, svd, local = (pcmc.fronthaul_bytes(name, **sizes) for name in ("fw", "svd", "local"))
    assert fw.uplink == 15 * svd.uplink == 15 * 4 * 100**2
    assert fw.downlink / svd.downlink == pytest.approx(15 / 5, rel=0.01)
    assert local == (0, 0, 8 * 5 * 95)


def test_no_stage_outside_the_methods_names_one():
    names = "|".join(name for name in METHODS if name not in ("local", "genie"))
    named = {
        f"{path.relative_to(ROOT)}: {node.value}"
        for stage in ("plan", "engine", "results", "measurements", "cluster")
        for path in (ROOT / "pcmc" / stage).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and re.fullmatch(names, str(node.value))
    }
    # The method that `pcmc inspect` suggests for a large file.
    assert named == {"pcmc/plan/inspection.py: pilot_lmmse"}


def test_the_votes_fronthaul_counts_only_the_voted_slots():
    def uplink(data_slots, epsilon):
        settings = {"methods": ["symbol_vote"], "system.tau_d": data_slots}
        method = planned(settings | {"privacy.epsilon": epsilon}).simulations[0].method
        return 4 * method.message_sizes(method.parameters()).uplink_numbers

    assert uplink(300, 1) == uplink(100, 1) == 5 * 4 * 2 * 100 * 4 == uplink(300, 1e4) / 3


def test_the_accountant_runs_on_the_host(monkeypatch):
    places = []

    def watched(*arguments, **options):
        places.append(jax.config.jax_default_device)
        return 1.0

    monkeypatch.setattr("pcmc.core.privacy.guarantee._noise_std", watched)
    with jax.default_device(jax.devices()[1]):
        guarantee("svd_tight", 1.2345, 0.1, "sum", 12, 1)
    assert set(places) == {jax.devices("cpu")[0]}


@dataclasses.dataclass(frozen=True)
class Frozen:
    weights: np.ndarray

    def __call__(self, key, observation, noise_std):
        estimate = pcmc.Estimate(observation.y[..., :2] * self.weights)
        return estimate, pcmc.Messages(noise_std + observation.gains[None])


def declared(estimator, sensitivity):
    own = pcmc.declare(sends="per_user", sensitivity=sensitivity)(estimator)
    (simulation,) = planned({"methods": ["own"]}, estimators={"own": own}).simulations
    return simulation.method


@pytest.mark.parametrize("sensitivity", [np.float32(2), np.int64(2), np.array(2.0)])
def test_a_sensitivity_may_be_any_real_scalar(sensitivity):
    method = declared(functools.partial(Frozen(np.ones(2))), sensitivity)
    expected = 2 * gaussian_mechanism.get_sigma_gaussian(1, 0.1)
    assert method.guarantee(method.parameters()).noise == pytest.approx(expected)


@pytest.mark.parametrize("sensitivity", [np.float32("nan"), np.ones(2), np.complex64(2), "2"])
def test_any_other_sensitivity_is_refused(sensitivity):
    with pytest.raises(pcmc.InputError, match="positive, finite number"):
        pcmc.declare(sends="gram", sensitivity=sensitivity)


def test_a_frozen_object_or_a_bound_method_can_be_declared():
    frozen, expected = Frozen(np.ones(2)), 2 * gaussian_mechanism.get_sigma_gaussian(1, 0.1)
    methods = [declared(x, 2.0) for x in (frozen, frozen.__call__, Frozen(np.zeros(2)))]
    assert [x.guarantee(x.parameters()).noise for x in methods] == pytest.approx([expected] * 3)
    assert methods[0].traits.code != methods[2].traits.code
    assert vars(frozen).keys() == {"weights"}
