import json

import numpy as np
import pytest
from helpers import SMALL, sweep

from pcmc.core.realization.keys import Stream
from pcmc.engine.runner import Runner


@pytest.mark.slow
def test_tuning_costs_less_than_scoring_and_finds_a_good_radius(monkeypatch, tmp_path):
    rounds, run = dict.fromkeys(Stream, 0), Runner.run

    def counting(self, simulation, batch):
        rounds[batch.stream] += len(batch.indices) * np.mean([x.rounds for x in batch.parameters])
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
