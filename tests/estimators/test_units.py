import pytest
from helpers import KEY, block, distance

import pcmc


def every_estimator(b, s):
    """All of them on samples scaled by `s`."""
    y, known = b.y * s, {"gains": b.gains * s**2, "noise_variance": b.noise * s**2}
    return [
        pcmc.frank_wolfe(KEY, y, b.mask, radius=50 * s, iterations=6, bound=4 * s, noise_std=s**2),
        pcmc.svd_completion(KEY, y, b.mask, rank=2, noise_std=s**2),
        pcmc.frank_wolfe_tight(KEY, y, b.mask, radius=9, iterations=6, noise_std=0.02),
        pcmc.svd_tight(KEY, y, b.mask, rank=2, noise_std=0.02),
        pcmc.lmmse_channel(y, b.mask, b.pilots, **known),
        pcmc.local_channel(y, b.mask, b.pilots, **known),
        pcmc.symbol_vote(KEY, y, b.mask, b.pilots, noise_std=0.05, **known).channel,
        s * pcmc.detect_zero_forcing(y, b.channel * s),
        s * pcmc.detect_lmmse(y, b.mask, b.channel * s, noise_variance=b.noise * s**2),
    ]


@pytest.mark.slow
def test_results_do_not_depend_on_the_unit():
    b = block()
    expected = every_estimator(b, 1.0)
    for scale in (1e-12, 1e-7, 1e6):
        pairs = zip(every_estimator(b, scale), expected, strict=True)
        assert max(distance(ours / scale, theirs) for ours, theirs in pairs) < 2e-3
