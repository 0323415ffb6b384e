"""The size of an accelerator's batch, from stand-ins for the device and for XLA's account."""

from types import SimpleNamespace

import jax
import pytest
from helpers import planned

from pcmc.engine import sizing

MIB = 2**20


def chosen(count, account, memory=80_000 * MIB):
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})
    (simulation,) = planned({"methods": ["svd"]}).simulations
    options = {"vectorize": True, "count": count, "account": account, "tell": print}
    return sizing.scoring_shape(simulation, [gpu], **options).size


def test_a_trial_run_compiles_the_program_of_the_real_one():
    sizes = [chosen(count, lambda shape: shape.size * MIB) for count in (12, 500, 501, 600, 10**6)]
    assert sizes == [512, 512, 512, 2048, 8192]


def test_a_fixed_workspace_is_not_counted_for_each_realization():
    # 40% of the memory holds the workspace and 768 realizations.
    assert chosen(10**6, lambda shape: (32 + shape.size) * MIB, memory=2000 * MIB) == 512


@pytest.mark.parametrize(("compiles_up_to", "size"), [(4, 256), (2, 1)])
def test_running_out_of_memory_in_the_compiler_is_no_failure(compiles_up_to, size):
    def account(shape):
        if shape.size > compiles_up_to:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return shape.size * MIB

    assert chosen(500, account) == size
