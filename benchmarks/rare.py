"""Subset simulation against plain draws, at a block error rate near 1e-6."""

import time

import pcmc

_POINT = {"methods": ["decision_feedback"], "system.power_dbm": 24}
_PLAIN, _WIDTH = 4000, 0.5


def _timed(settings):
    began = time.perf_counter()
    (row,) = pcmc.run_sweep(_POINT | settings, quiet=True)
    return row, time.perf_counter() - began


def rare(devices, seconds):
    """The time to reach a 95% interval of ±50%. That of plain draws is extrapolated.

    They need (1.96/0.5)² wrong blocks. Only the subset simulation's time includes compiling.
    """
    device = {"device": devices[0].platform}
    budget = {"max_blocks": 1_000_000, "relative_width": 2 * _WIDTH}
    row, taken = _timed(device | {"scores.rare_errors": True, "rare": budget, "realizations": 100})
    _timed(device | {"realizations": _PLAIN})
    each = _timed(device | {"realizations": _PLAIN})[1] / _PLAIN
    rate = row["block_error_rare"]
    plain_blocks = (1.96 / _WIDTH) ** 2 / rate
    return {
        "block_error": [row[f"block_error_rare{end}"] for end in ("", "_lo", "_hi")],
        "rare": {"blocks": row["rare_blocks"], "seconds": taken},
        "plain": {"blocks": plain_blocks, "seconds": plain_blocks * each},
    }
