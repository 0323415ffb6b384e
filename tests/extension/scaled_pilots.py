"""Least squares on the pilots, times a factor."""

import pcmc
from pcmc.config.declaration import Setting, key
from pcmc.core.realization.kernel import Kernel
from pcmc.methods.contract import Method


def estimate(key, observation, *, factor):
    return pcmc.Estimate(factor * pcmc.channel_from_pilots(observation.y, observation.pilots))


class ScaledPilots(Method):
    settings = (Setting("pilot_factor", float, key(1.0, "scales the estimate", label="Factor")),)

    def kernel(self):
        return Kernel(estimate)

    def inputs(self, parameters):
        return {"factor": self.setup.settings["pilot_factor"]}
