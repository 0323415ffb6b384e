import jax
import numpy as np
import pytest
from helpers import KEY, SMALL, complex_normal, sweep

import pcmc

SCENES = {
    "one layout": {},
    "layouts": {"layout.count": 3},
    "fresh users": {"layout.redraw_users": True, "fading.correlation": "local_scattering"},
}


def error(sample):
    estimate = pcmc.channel_from_pilots(sample.observation.y, sample.observation.pilots)
    return pcmc.nmse(estimate, sample.channel)


@pytest.mark.parametrize("scene", SCENES)
def test_a_realization_is_the_one_that_a_sweep_scores(tmp_path, no_figures, scene):
    sweep(SCENES[scene] | {"methods": ["pilot_only"], "seed": 3, "output_dir": tmp_path})
    sampler = pcmc.sampler(SMALL | SCENES[scene] | {"seed": 3})
    ours = [error(sampler.realization(index)) for index in (0, 7, 19)]
    assert np.allclose(ours, pcmc.load(tmp_path).scores("pilot_only")[[0, 7, 19]], rtol=1e-4)


@pytest.mark.parametrize(
    ("scene", "aps_move", "users_move"),
    [("one layout", False, False), ("layouts", True, True), ("fresh users", False, True)],
)
@pytest.mark.slow
def test_draws_vary_what_the_settings_vary_and_are_never_scored(scene, aps_move, users_move):
    sampler = pcmc.sampler(SMALL | SCENES[scene] | {"rate.clusters": "dcc", "system.tau_p": 1})
    # These are the keys that would be likeliest to meet a sweep's.
    keys = jax.numpy.stack(
        [jax.random.key(0), *(jax.random.fold_in(jax.random.key(0), n) for n in range(7))]
    )
    batch, networks = jax.jit(jax.vmap(lambda key: (sampler.draw(key), sampler.network(key))))(keys)
    for positions, moves in ((batch.ap_positions, aps_move), (batch.user_positions, users_move)):
        assert len(np.unique(positions[:, 0, 0])) == (8 if moves else 1)
    scored = [sampler.realization(index).channel[0, 0, 0].item() for index in range(8)]
    assert not set(scored) & set(batch.channel[:, 0, 0, 0].tolist())
    assert np.allclose(networks.gains, batch.gains, rtol=1e-4)
    assert np.array_equal(networks.serving[0], pcmc.dynamic_clusters(batch.gains[0], [0, 0]))
    assert np.mean(abs(batch.channel) ** 2 / batch.gains[:, :, None]) == pytest.approx(1, abs=0.2)


def test_a_gradient_passes_a_draw():
    sampler = pcmc.sampler(SMALL | SCENES["layouts"])

    def loss(factor):
        channel = sampler.draw(KEY).channel
        return pcmc.nmse(factor * channel, channel)

    assert jax.jit(jax.grad(loss))(3.0) == pytest.approx(4, rel=1e-5)


def test_only_a_files_unscored_channels_are_trained_on(tmp_path):
    stored = 1e-6 * complex_normal(np.random.default_rng(0), 12, 3, 4, 2)
    np.save(tmp_path / "h.npy", stored)
    sampler = pcmc.sampler({"channels.file": tmp_path / "h.npy", "realizations": 10})
    drawn = jax.jit(jax.vmap(sampler.draw))(jax.random.split(KEY, 30)).channel[:, 0, 0, 0]
    nearest = abs(np.subtract.outer(drawn / 10**6.5, stored[:, 0, 0, 0])).argmin(1)
    assert set(nearest) == {10, 11}


def test_a_swept_key_must_be_given_one_value():
    with pytest.raises(pcmc.InputError, match=r"sweep system\.tau_d"):
        pcmc.sampler(experiment="vs_tau_d")
    sampler = pcmc.sampler(SMALL, experiment="vs_tau_d")
    assert jax.eval_shape(sampler.draw, KEY).symbols.shape == (2, 14)
