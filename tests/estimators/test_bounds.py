import numpy as np
import pytest

import pcmc


def test_bound_terms_scale_as_the_corollaries_say(double):
    def terms(slots):
        sizes = {"aps": 100, "antennas": 4, "rf_chains": 2, "slots": slots, "noise_variance": 1}
        fw = pcmc.fw_error_terms(iterations=10, radius=5, noise_std=slots ** (2 / 3), **sizes)
        svd = pcmc.svd_error_terms(
            rank=5, bound=slots**0.5, noise_std=slots, gap=slots**1.5, **sizes
        )
        return np.array([fw["privacy"], fw["curvature"], svd["completion"], svd["privacy"]])

    assert np.allclose(np.log10(terms(1000) / terms(100)), [-5 / 12, -1, -1 / 4, 0])
    assert terms(100)[1] == pytest.approx(25 / 20000)
