"""What identifies stored scores, so that only equal ones are ever joined."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pcmc.config.keys import flatten, within
from pcmc.config.schema import Config
from pcmc.methods.base import Method
from pcmc.plan.scene import Scene

SHARED = (
    *("system", "layout", "fading", "channels", "seed", "precision", "scores"),
    *("detection", "fronthaul", "attack"),
)
# The digest of the numbers stands for all of these.
FILE_KEYS = (
    *("channels.file", "channels.variable", "channels.axes", "channels.trust_axes"),
    *(
        "channels.imaginary",
        "channels.skip_bad",
        "channels.columns",
        "channels.rows",
        "channels.sample",
    ),
    *("layout.file", "layout.variable", "layout.axes"),
    *("layout.columns", "layout.rows", "layout.sample", "layout.long"),
    *("layout.ap_positions", "layout.user_positions"),
    *("layout.correlation", "layout.pilots", "layout.clusters"),
)
PER_METHOD = ("privacy", "knowledge", "fw", "vote", "feedback", "rate", "eigensolver")


class Identity(NamedTuple):
    """The settings that the scores depend on, and the code that made them."""

    settings: dict[str, Any]
    # The reasons for each revision so far, of the method and of anything else that it runs on.
    changes: dict[str, tuple[str, ...]]
    code: str | None

    @property
    def revisions(self) -> dict[str, int]:
        """A first revision is left out, as it was before there were any."""
        return {part: 1 + len(reasons) for part, reasons in self.changes.items() if reasons}

    @property
    def key(self) -> str:
        revisions = {"revisions": self.revisions} if self.revisions else {}
        return json.dumps(self.settings | {"code": self.code} | revisions, sort_keys=True)

    def replaces(self, key: str) -> list[str]:
        """Why the scores under `key` are out of date; empty if they are of something else."""
        stored = json.loads(key)
        code, revisions = stored.pop("code"), stored.pop("revisions", {})
        if stored != self.settings:
            return []
        reasons = [
            reason
            for part, changes in self.changes.items()
            for reason in changes[revisions.get(part, 1) - 1 :]
        ]
        return reasons + ["its computation changed"] * (code != self.code)


def settings_of(config: Config, digest: str, sections: tuple[str, ...]) -> dict[str, Any]:
    flat = flatten(config.model_dump(mode="json", exclude_defaults=True))
    chosen = {k: v for k, v in flat.items() if within(k, sections) and not within(k, FILE_KEYS)}
    return chosen | {"files": digest}


def identify(config: Config, scene: Scene, method: Method) -> Identity:
    # Likelihoods rest on the gains that the APs believe.
    believed = ("knowledge",) * (config.detection.fusion == "likelihood")
    settings = settings_of(config, scene.sources.digest, (*SHARED, *method.reads, *believed))
    # It changes the ε that is reported, and no score.
    settings.pop("privacy.honest_aps", None)
    changes = {"method": method.changes}
    if config.layout.count > 1 and scene.has_positions:
        changes["layouts"] = ("layouts are now drawn independently of the fading",)
    if config.scores.location:
        changes["attack"] = ("the attack has further views",)
    is_linear = method.detects_by_lmmse or config.scores.spectral_efficiency
    if is_linear and scene.typical_snr.max() * np.finfo(config.precision).eps > 1:
        changes["rounding"] = ("LMMSE now stays accurate at this SNR",)
    return Identity(settings | {"method": method.name}, changes, method.fingerprint())


def identify_experiment(config: Config, digest: str, from_files: Iterable[str]) -> dict[str, Any]:
    """What must match for a results folder to be continued."""
    settings = settings_of(config, digest, (*SHARED, *PER_METHOD))
    settings.pop(config.sweep.axis or "", None)
    grid = sorted(config.sweep.grid)
    # What a file settles varies with it. Each simulation's own key still holds all of that.
    varied = (*grid, *("files", *from_files) * any(within(key, FILE_KEYS) for key in grid))
    fixed = {key: value for key, value in settings.items() if not within(key, varied)}
    return fixed | {"sweep.axis": config.sweep.axis} | ({"sweep.grid": grid} if grid else {})
