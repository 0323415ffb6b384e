import json

import pytest
from helpers import SMALL, sweep

from pcmc.config.composition import from_python
from pcmc.engine.runner import Batch, Runner
from pcmc.methods.base import Parameters
from pcmc.plan.drops import Stream
from pcmc.plan.planning import make_plan


def simulation(settings):
    return make_plan(from_python(None, None, SMALL | settings), {}).simulations[0]


def batch(indices):
    return Batch(Stream.SCORED, list(indices), [Parameters(4, 0.7)] * len(indices))


@pytest.mark.slow
def test_tuning_costs_less_than_scoring_and_finds_a_good_radius(monkeypatch, tmp_path):
    rounds, run = dict.fromkeys(Stream, 0), Runner.run

    def counting(self, simulation, batch):
        rounds[batch.stream] += sum(setting.rounds for setting in batch.parameters)
        return run(self, simulation, batch)

    monkeypatch.setattr(Runner, "run", counting)
    settings = {"methods": ["fw"], "privacy.epsilon": 1e6, "realizations": 500}
    (tuned,) = sweep(settings | {"output_dir": tmp_path})
    assert 0 < rounds[Stream.TUNING] < 500 * SMALL["system.num_users"] <= rounds[Stream.SCORED]
    (chosen,) = json.loads((tmp_path / "run.json").read_text())["tuned"]
    radii = {"axis": "fw.radius", "values": [chosen["radius"] * factor for factor in (1, 0.4, 2.5)]}
    same, *others = sweep(settings | {"fw.iterations": chosen["iterations"], "sweep": radii})
    assert same["nmse"] == pytest.approx(tuned["nmse"], rel=1e-3)
    assert all(tuned["nmse"] < other["nmse"] for other in others)
