import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, SMALL

import pcmc
from pcmc.core.realization.keys import Stream, layout_key, realization_keys
from pcmc.pipeline.settings import compose, plan_sweep
from pcmc.plan.scene import Scene


def scene(settings, scenario=None):
    return plan_sweep(compose(settings, scenario=scenario)).scenes[0]


def gains_and_distances(scenario, **geometry):
    drawn, first = scene({"system.num_aps": 2000, "methods": ["genie"]}, scenario), np.arange(1)
    layout = drawn.layouts(first).of_realization(0)
    metres = pcmc.distances(layout.ap_positions, layout.user_positions, **geometry)
    return 10 * np.log10(layout.gains), np.asarray(metres)


def test_paper_and_book_follow_their_laws():
    for scenario, geometry, at_1_m, spread in (
        ("paper", {}, 130 - 36.8, 8),
        ("foundations", {"height": 10, "wrap": 1000}, 20 + 93.99 - 30.5, 4),
    ):
        snr_db, metres = gains_and_distances(scenario, **geometry)
        shadowing = snr_db - at_1_m + 36.7 * np.log10(metres)
        assert abs(shadowing.mean()) < 0.04 * spread
        assert shadowing.std() == pytest.approx(spread, rel=0.03)


def test_three_slope_has_shadowing_only_beyond_50_m():
    snr_db, metres = gains_and_distances("three_slope", wrap=1000)
    loss = (
        140.7
        + 15 * np.log10(np.maximum(metres, 50) / 1000)
        + 20 * np.log10(np.maximum(metres, 10) / 1000)
    )
    shadowing = snr_db - 20 - 93.99 + loss
    assert abs(shadowing[metres < 50]).max() < 1e-3
    assert shadowing[metres > 50].std() == pytest.approx(8, rel=0.03)


@pytest.mark.slow
def test_drawn_channels_have_the_correlation_that_the_estimators_are_given():
    fading = {"correlation": "local_scattering", "rician_k": 2}
    links = scene(SMALL | {"fading": fading}, "foundations").layouts(
        np.zeros(400, int), with_fading=True
    )
    flat = {
        name: getattr(links, name)[:, 0].repeat(50, 0) for name in ("scattering", "line_of_sight")
    }
    h = np.asarray(pcmc.draw_channel(KEY, np.ones((20000, 2)), antennas=4, **flat))
    measured = np.einsum("rnk,rlk->knl", h, h.conj()) / 20000
    assert np.allclose(measured, links.correlation[0, 0], atol=0.03)
    assert np.allclose(np.diagonal(measured, axis1=1, axis2=2), 1, atol=0.03)


def test_layouts_share_no_key_with_the_realizations():
    def words(keys):
        return set(map(tuple, np.reshape(jax.random.key_data(keys), (-1, 2)).tolist()))

    for number in range(3):
        placing = words(jax.random.split(layout_key(np.uint32(0), number, 10)))
        for index in range(3):
            assert not placing & words(jnp.stack(realization_keys(0, Stream.SCORED.value, index)))


def test_large_layouts_are_built_a_few_at_a_time(monkeypatch):
    built = []

    def note(self, indices, stream, with_fading):
        built.append(len(indices) * self.layout_entries)
        raise StopIteration

    monkeypatch.setattr(Scene, "_place", note)
    system = {"num_aps": 4000, "num_users": 10, "num_antennas": 8, "tau_d": 5}
    with pytest.raises(StopIteration):
        scene({"system": system, "layout.count": 99, "fading.rician_k": 1, "methods": ["genie"]})
    assert built == [4000 * 10 * 8**2]
