import jax
import numpy as np
import plugins
import pytest
from helpers import KEY, SMALL, by_cost, distance, sweep

import pcmc
from pcmc.methods.registry import METHODS

SETTINGS = SMALL | {"privacy.epsilon": 1e5, "fw.npfw_iterations": 10, "system.front_end": "own"}
SETTINGS |= {"plugins.own": {"_target_": "plugins.switched", "noise": 1.0, "turned": True}}


@pytest.mark.slow
@pytest.mark.parametrize("name", by_cost(METHODS, slow=["fw_tight", "svd", "als", "pilot_lmmse"]))
def test_its_numbers_are_the_sweeps_own(name, tmp_path, no_figures):
    sweep(SETTINGS | {"methods": [name], "realizations": 3, "output_dir": tmp_path})
    sampler, results = pcmc.sampler(SETTINGS), pcmc.load(tmp_path)
    given = [(sampler.method_key(index), sampler.realization(index)) for index in range(3)]
    keys, samples = jax.tree.map(lambda *each: jax.numpy.stack(each), *given)
    estimates, views = jax.jit(jax.vmap(sampler.method(name)))(keys, samples)
    errors = jax.vmap(pcmc.nmse)(estimates.channel, samples.channel)
    assert np.allclose(errors, results.scores(name), rtol=5e-3)
    rates = jax.vmap(pcmc.symbol_error_rate)(views["detection_sum"]["detection"], samples.symbols)
    assert np.allclose(rates, results.scores(name, "ser"))
    assert ("messages" in views["per_ap"]) == bool(results.rows[0]["fronthaul_bytes"])


@pytest.mark.slow
@pytest.mark.parametrize("bits", [None, 12])
def test_the_views_of_svd_are_the_noisy_grams_behind_its_estimate(bits):
    settings = SMALL | {"privacy.epsilon": 30, "eigensolver": "exact", "fronthaul.bits": bits}
    sampler = pcmc.sampler(settings)
    sample = sampler.draw(KEY)
    estimate, views = sampler.method("svd_tight")(KEY, sample)
    y, pilots = np.asarray(sample.observation.y, complex), np.asarray(sample.observation.pilots)
    grams = y.conj().mT @ y
    noise = views["per_ap"]["messages"][0] - grams / np.linalg.norm(
        grams, axis=(1, 2), keepdims=True
    )
    expected = pcmc.gaussian_noise_std(30, 0.1, sensitivity=2**0.5) / 12**0.5
    assert np.sqrt(np.mean(abs(noise) ** 2)) == pytest.approx(float(expected), rel=0.05)
    basis = np.linalg.eigh(np.asarray(views["sum"]["messages"][0], complex))[1][:, -2:]
    assert (
        distance(estimate.channel, (2 * y @ basis @ basis.conj().T)[..., :2] @ pilots.conj().T)
        < 1e-3
    )


@pytest.mark.slow
def test_the_servers_views_add_up_to_the_decisions():
    sampler = pcmc.sampler(SMALL | {"fronthaul.bits": 4, "feedback.comparison": "two_servers"})
    _, views = sampler.method("decision_feedback")(KEY, sampler.draw(KEY))
    total = views["both_servers"]["messages"]
    assert np.allclose(total, views["sum"]["messages"], atol=1e-3)
    assert np.array_equal(total[-1, 0, 0] > 0, views["decisions"]["decisions"].real > 0)
    assert views["one_server"]["messages"].shape == views["per_ap"]["messages"].shape
    with pytest.raises(pcmc.InputError, match="has no view 'decisions'"):
        sampler.method("pilot_only", views=["decisions"])(KEY, sampler.draw(KEY))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fw_tight", "pilot_lmmse"])
def test_a_gradient_passes_a_plugins_option_and_the_method(name, double):
    settings = SMALL | {"system.power_control": "own", "precision": "complex128"}
    settings |= {"eigensolver": "exact", "fw": {"iterations": 3, "tight_radius": 20.0}}
    sampler = pcmc.sampler(settings, plugins={"own": plugins.share})
    method = sampler.method(name, views=[])

    @jax.jit
    def error(value):
        sample = sampler.draw(KEY, {"own": {"value": value}})
        return pcmc.nmse(method(KEY, sample)[0].channel, sample.channel, per_ap=True)

    slope = float(error(0.50001) - error(0.49999)) / 2e-5
    assert jax.grad(error)(0.5) == pytest.approx(slope, rel=1e-4)
