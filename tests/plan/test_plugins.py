"""Every role of a plugin has the same life: options, resume, edits, merge, and short errors."""

import dataclasses
import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import plugins
import pytest
import scipy.io
from helpers import ROOT, SMALL, command, sweep
from scipy import stats

import pcmc
from pcmc.config.validation import changed
from pcmc.engine.runner import Runner
from pcmc.formats import read_results
from pcmc.measurements.registry import check_score_names, config_schema
from pcmc.pipeline.settings import compose
from pcmc.results.merging import join_runs

ROLES = plugins.option_of_each_role()


@pytest.mark.slow
@pytest.mark.parametrize("role", ROLES)
def test_a_plugin_is_swept_resumed_recomputed_and_merged(role, tmp_path, no_figures, capsys):
    named, function, option, values = ROLES[role]
    base, column = SMALL | {"methods": ["pilot_only"], "realizations": 8} | named, "nmse"
    column = "own" if role == "score" else column

    def run(folder, settings, value=None):
        given = None if value is None else {"own": functools.partial(function, **{option: value})}
        rows = pcmc.run_sweep(base | settings | {"output_dir": tmp_path / folder}, plugins=given)
        computed = capsys.readouterr().out.partition("computed ")[2].split()[0]
        return [row[column] for row in rows], int(computed)

    target = {"_target_": f"plugins.{function.__name__}", option: values[0]}
    swept = {"plugins.own": target, "sweep": {"axis": f"plugins.own.{option}", "values": values}}
    scores, _ = run("swept", swept)
    assert abs(scores[0] - scores[1]) > 0.01 and run("swept", swept) == (scores, 0)
    assert run("swept", swept | {"realizations": 10})[1] == 4
    for value, expected in zip(values, scores, strict=True):
        assert run("edited", {}, value) == ([pytest.approx(expected, rel=1e-5)], 8)
    run("same", {"seed": 1}, values[1])
    run("other", {"seed": 1}, values[0])
    jobs = {name: read_results(tmp_path / name) for name in ("edited", "same", "other")}
    assert len(join_runs([jobs["edited"], jobs["same"]], config_schema())[0].rows) == 2
    with pytest.raises(pcmc.InputError, match="own with different code"):
        join_runs([jobs["edited"], jobs["other"]], config_schema())


def front_end(**changes):
    return lambda *given, **sizes: plugins.switched(*given, **sizes)._replace(**changes)


def fading(correlation):
    return lambda *given, **sizes: plugins.gaussian(*given, **sizes)._replace(
        correlation=np.broadcast_to(correlation, (12, 2, 4, 4))
    )


FAULTY = [
    ("power", lambda key, net: jnp.ones(3), r"shape \(2,\), not float32 of shape \(3,\)"),
    ("power", lambda key, net: jnp.full(2, 1.5), "more than full power"),
    ("power", lambda key, net: jnp.full(2, jnp.nan), "NaN"),
    ("power", lambda key, net: jax.random.split(key), "own"),
    ("fading", lambda key, net, **_: key, "own"),
    ("front end", front_end(noise_variance=jax.random.key(0)), "own"),
    ("estimator", lambda key, seen: pcmc.Estimate(key), "complex channel"),
    ("power", lambda network: 1, r"fails under jax.jit.*\(key, network\)"),
    ("fading", lambda key, net, **_: net.gains, r"of shape \(12, 4, 2\) or \(12, 4, 2, 16\)"),
    ("fading", functools.partial(plugins.gaussian, scale=np.nan), "NaN"),
    ("fading", fading(2 * np.eye(4)), "trace"),
    ("fading", fading(np.diag([3, 1, 1, -1])), "positive semidefinite"),
    ("front end", lambda key, received, net, **_: received, r"must return pcmc\.Samples"),
    ("front end", front_end(basis=np.ones((4, 4))), "not unitary"),
    ("front end", front_end(mask=np.ones((12, 4, 16), bool)), "RF chains"),
    ("front end", front_end(noise_variance=0.0), "not above zero"),
    ("score", lambda sample, estimate: estimate.channel, "one real number"),
    ("score", lambda sample, estimate: jax.random.key(0), "one real number"),
    ("score", lambda sample, estimate: jnp.nan * sample.gains.sum(), "non-finite"),
]


@pytest.mark.parametrize(("role", "function", "message"), FAULTY)
def test_a_faulty_plugin_is_named_in_one_line(role, function, message):
    with pytest.raises(pcmc.InputError, match=message) as caught:
        sweep({"methods": ["pilot_only"]} | ROLES[role][0], plugins={"own": function})
    assert "own" in str(caught.value).split() and "\n" not in str(caught.value)


def test_a_fault_at_the_last_point_comes_before_the_long_compute(monkeypatch):
    counts, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda *x: counts.append(len(x[2].indices)) or run(*x))
    settings = {"methods": ["pilot_only"], "system.power_control": "own", "realizations": 10**6}
    settings |= {"plugins.own.value": 1, "sweep": {"axis": "plugins.own.value", "values": [1, 2]}}
    with pytest.raises(pcmc.InputError, match="more than full power"):
        sweep(settings, plugins={"own": plugins.share})
    assert sum(counts) <= 4


def test_a_fault_in_a_late_block_is_not_averaged():
    def rarely_loud(key, network):
        return jnp.full(2, jnp.where(jax.random.uniform(key) < 0.02, 2.0, 1.0))

    settings = {"methods": ["pilot_only"], "system.power_control": "own", "realizations": 500}
    with pytest.raises(pcmc.InputError, match=r"in realization [1-9]\d*, plugin own"):
        sweep(settings, plugins={"own": rarely_loud})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"system.front_end": "switch"}, "did you mean switches"),
        ({"scores.own": ["ber"]}, "one of pcmc's own columns"),
        ({"fading": {"model": "own", "rician_k": 1}}, "does not use network.correlation"),
        ({"policies.own": {"_target_": "plugins.share"}}, "older spelling"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(pcmc.InputError, match=message):
        sweep(settings, plugins={"own": plugins.fresh_in_each_slot})


def test_a_plugin_that_no_key_names_is_pointed_out(capsys):
    settings = SMALL | {"methods": ["pilot_only"], "realizations": 2}
    pcmc.run_sweep(settings, plugins={"mine": plugins.share})
    assert "no key names the plugin mine" in capsys.readouterr().out


@pytest.mark.slow
def test_a_score_has_students_interval_a_paired_test_a_figure_and_export(tmp_path):
    settings = {"methods": ["pilot_lmmse", "pilot_only"], "scores.own": ["error_db"]}
    row, _ = sweep(settings | {"output_dir": tmp_path}, plugins={"error_db": plugins.error_db})
    results = pcmc.load(tmp_path)
    values = 10 * np.log10(results.scores("pilot_lmmse").astype(float))
    limits = stats.t.interval(0.95, 19, values.mean(), stats.sem(values))
    assert (row["error_db_lo"], row["error_db_hi"]) == pytest.approx(limits, rel=1e-4)
    assert results.compare("pilot_lmmse", "pilot_only", "error_db")[0]["difference_hi"] < 0
    assert (tmp_path / "error_db.png").exists()
    command("export", tmp_path)
    exported = scipy.io.loadmat(tmp_path / "results.mat")["scores_1_error_db"]
    assert np.allclose(exported, values, atol=1e-4)


@pytest.mark.parametrize("role", ["score", "estimator", "power"])
def test_a_frozen_dataclass_follows_a_global_that_changes_in_one_process(role):
    named, function, option, values = ROLES[role]
    chosen, found = {}, []

    @dataclasses.dataclass(frozen=True)
    class Frozen:
        def __call__(self, *arguments):
            return function(*arguments, **chosen)

    for value in values:
        chosen[option] = value
        (row,) = sweep({"methods": ["pilot_only"]} | named, plugins={"own": Frozen})
        found.append(row.get("own", row["nmse"]))
    assert abs(found[0] - found[1]) > 0.01


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("power_w", {"scores.energy": True}),
        ("power_share", {"scores.energy": True}),
        ("user_ser", {"scores.user_ser": True}),
        ("seed", {"sweep.grid": {"seed": [0, 1]}}),
        ("long" * 65, {}),
    ],
    ids=["power_w", "power_share", "user_ser", "seed", "long"],
)
def test_a_score_is_refused_a_name_that_it_could_not_keep(name, settings):
    with pytest.raises(pcmc.InputError, match=r"another name|at most 200"):
        sweep({"scores.own": [name]} | settings, plugins={name: plugins.error_db})


def test_no_released_column_can_be_taken_by_a_score():
    cases = json.loads((ROOT / "tests/released/rows_167aaad.json").read_text())
    for case in cases.values():
        config = compose(case["settings"])
        for name in filter(str.isidentifier, case["rows"][0]):
            with pytest.raises(pcmc.InputError, match="another name"):
                check_score_names(changed(config, {"scores.own": [name]}))
