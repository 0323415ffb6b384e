import gc
import os
import shlex
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from pcmc.core.numerics import program_cache
from pcmc.engine.devices import split_cpu
from pcmc.pipeline.settings import plan_sweep

# Compilation is most of the tests' time, and each of these flags halves it.
FLAGS = ["--xla_backend_optimization_level=1"]
if jax.__version_info__ < (0, 11):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
# Both cores are busy already, so compiling in parts only adds work.
FLAGS.append("--xla_cpu_parallel_codegen_split_count=1")
os.environ["XLA_FLAGS"] = " ".join([*FLAGS, os.environ.get("XLA_FLAGS", "")])
# Two workers may share a GPU.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# Two devices, so that every sweep in the tests is sharded.
split_cpu(2)
jax.config.update("jax_enable_x64", False)
# Tests share their programs, and tracing one again is slow.
program_cache.most_in_memory = 256
# Tracing makes many objects that live on, and looking them over took 5% of the time.
gc.set_threshold(100_000)
settings.register_profile("pcmc", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("pcmc")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One cache for all the processes of a test run: a fresh one, unless one is named."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    chosen = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def as_a_library():
    """Undo what a command that ran in this process did to the caches."""
    yield
    program_cache.folder, program_cache.is_read_only = None, False
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small sweep."""
    monkeypatch.setattr("pcmc.pipeline.sweep.draw_figures", lambda *_: [])


@pytest.fixture
def double():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def room_for_kernels():
    """Each compiled kernel takes memory maps, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def inspected(capsys):
    """What `pcmc inspect` prints, and the files as each of its commands reads them."""
    from helpers import command, from_overrides  # It starts JAX, so it must follow `split_cpu`.

    def inspected(path, flags=""):
        command("inspect", path, *flags.split())
        text = capsys.readouterr().out
        lines = [shlex.split(line)[2:] for line in text.splitlines() if "  pcmc sweep" in line]
        return text, [plan_sweep(from_overrides(line)).scenes[0].files for line in lines]

    return inspected
