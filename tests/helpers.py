"""Small problems, and ways to run pcmc as a user does."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np
import pytest
from hydra import compose, initialize_config_dir

import pcmc
from pcmc.commands.main import main
from pcmc.config.composition import from_hydra, give_hydra_defaults
from pcmc.methods.contract import Parameters
from pcmc.paths import CONF_DIR
from pcmc.pipeline import settings as configs
from pcmc.plan.user_code import UserCode

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BOOK, INPUTS = ROOT / "tests/data/book", ROOT / "tests/data/inputs"
KEY = jax.random.key(7)
SMALL = {"system.num_aps": 12, "system.num_users": 2, "system.tau_d": 14, "layout.size_m": 400}
SMALL_ARGUMENTS = [f"{key}={value}" for key, value in SMALL.items()]
PAPER_METHODS = ["fw", "svd", "npfw", "npsvd", "pilot_only"]


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def block(seed=0, aps=6, antennas=4, chains=2, users=2, data=14, noise=0.05):
    """One block drawn with NumPy alone, in float64."""
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-1, 0.5, (aps, users))
    channel = np.sqrt(gains)[:, None] * complex_normal(rng, aps, antennas, users)
    pilots = np.fft.fft(np.eye(users), norm="ortho")
    symbols = np.exp(1j * np.pi / 4 * (2 * rng.integers(4, size=(users, data)) + 1))
    mask = rng.random((aps, antennas, users + data)).argsort(1) < chains
    received = channel @ np.hstack([pilots, symbols])
    y = mask * (received + np.sqrt(noise) * complex_normal(rng, *mask.shape))
    return SimpleNamespace(
        y=y, mask=mask, pilots=pilots, symbols=symbols, channel=channel, gains=gains, noise=noise
    )


def distance(actual, expected):
    actual, expected = (np.asarray(x, complex) for x in (actual, expected))
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def sweep(settings, **options):
    return pcmc.run_sweep(SMALL | {"realizations": 20} | settings, quiet=True, **options)


def by_method(rows):
    return {row["method"]: row for row in rows}


def half_width(row, score):
    return (row[f"{score}_hi"] - row[f"{score}_lo"]) / 2


def start(*arguments, cwd=ROOT, python=sys.executable, env=None, **options):
    return subprocess.Popen(
        [python, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        **options,
    )


def exhaustive(*values):
    """A case that `.ci/run` leaves to the nightly workflow."""
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.exhaustive])


def finish(process, status=0):
    try:
        output = process.communicate(timeout=300)[0]
    finally:
        process.kill()
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def python(*arguments, status=0, **options):
    return finish(start(*arguments, **options), status)


def table(folder):
    with (Path(folder) / "results.csv").open() as file:
        return list(csv.DictReader(file))


def numbers(rows):
    columns = ("realizations", "nmse", "nmse_lo", "nmse_hi", "nmse_per_ap", "ser", "ser_hi")
    return np.array([[float(row[column]) for column in columns] for row in rows])


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, key, observation):
        return pcmc.Estimate(
            self.factor * pcmc.channel_from_pilots(observation.y, observation.pilots)
        )


def guarantee(method, epsilon, delta, observer, aps, rounds, **privacy):
    privacy |= {"epsilon": epsilon, "delta": delta, "observer": observer}
    settings = SMALL | {"methods": [method], "system.num_aps": aps, "privacy": privacy}
    (simulation,) = planned(settings).simulations
    return simulation.method.guarantee(Parameters(rounds))


def after(setup):
    """Arguments that run `setup`, then the command. `preexec_fn` is unsafe beside threads."""
    replace = "os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
    return "-c", f"import os, resource, signal, sys; {setup}; {replace}"


def wait_for_progress(folder, process):
    """Until the store grows twice more: the first growth may be its creation."""
    store, deadline, sizes = folder / "progress.sqlite", time.monotonic() + 200, set()
    while len(sizes) < 3:
        assert process.poll() is None and time.monotonic() < deadline
        sizes |= {store.stat().st_size} - {0} if store.exists() else set()
        time.sleep(0.02)


def planned(settings, **functions):
    code = UserCode(**functions)
    return configs.plan_sweep(configs.compose(SMALL | settings, user_code=code), code)


def book_settings(name):
    file, (antennas, pilots) = BOOK / f"{name}.mat", (4, 3) if name[0] == "A" else (2, 4)
    system = {"num_rf_chains": antennas, "tau_p": pilots, "tau_d": 200 - pilots}
    layout = {"file": file, "correlation.file": file}
    return {
        "methods": ["pilot_lmmse"],
        "layout": layout,
        "system": system | {"pilot_assignment": "greedy"},
    }


def command(*arguments):
    """Runs `pcmc` in this process."""
    with mock.patch.object(sys, "argv", ["pcmc", *map(str, arguments)]):
        main()


def from_overrides(overrides):
    give_hydra_defaults(configs.config_schema())
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        return from_hydra(configs.config_schema(), compose("config", overrides), [])


def by_cost(names, quick=(), slow=()):
    """Test cases. Those that are neither `quick` nor `slow` are left to the nightly workflow."""
    marked = {name: pytest.param(name, marks=pytest.mark.slow) for name in slow}
    return [name if name in quick else marked.get(name, exhaustive(name)) for name in names]
