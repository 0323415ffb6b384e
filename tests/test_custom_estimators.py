import jax.numpy as jnp
import pytest
from helpers import SMALL, by_method, sweep

import pcmc


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, key, seen):
        return pcmc.Estimate(self.factor * pcmc.channel_from_pilots(seen.y, seen.pilots))


def test_a_target_joins_the_sweep_and_its_options_can_be_swept():
    own = {"_target_": "test_custom_estimators.Scaled", "factor": 1.0}
    values = {"axis": "estimators.own.factor", "values": [1, 0]}
    rows = sweep({"estimators.own": own, "methods": ["own", "pilot_only"], "sweep": values})
    assert rows[0]["nmse"] == pytest.approx(rows[1]["nmse"]) and rows[0]["ser"] == rows[1]["ser"]
    assert rows[2]["nmse"] == pytest.approx(1)
    assert rows[0]["true_epsilon_sum"] is None and rows[0]["guarantee"].startswith("not analysed")


@pytest.mark.usefixtures("no_figures")
def test_stored_results_are_reused_only_while_the_computation_is_the_same(tmp_path, capsys):
    settings = SMALL | {"methods": ["own"], "output_dir": tmp_path, "realizations": 6}
    for factor, computed in ((1.0, 6), (1.0, 0), (0.0, 6)):
        rows = pcmc.run_sweep(settings, estimators={"own": Scaled(factor)})
        assert f"computed {computed} new" in capsys.readouterr().out
    assert by_method(rows)["own"]["nmse"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda key, seen: seen.y, "must return pcmc.Estimate"),
        (lambda key, seen: pcmc.Estimate(seen.y), r"channel of shape \(12, 4, 2\)"),
        (lambda key, seen: float(seen.epsilon), "fails under jax.jit"),
        (
            lambda key, seen: pcmc.Estimate(seen.y[..., :2] * jnp.nan),
            "non-finite nmse in realization 0",
        ),
    ],
)
def test_a_faulty_estimator_is_named(estimator, message):
    with pytest.raises(pcmc.InputError, match=message):
        sweep({"methods": ["own"]}, estimators={"own": estimator})
