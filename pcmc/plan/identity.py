"""What identifies stored scores, so that only equal ones are ever joined."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pcmc.config.keys import flatten, within
from pcmc.config.schema import USER_SECTIONS, Config
from pcmc.methods.contract import Method
from pcmc.methods.user_function import UNPROVEN
from pcmc.plan.measurement import Measurement
from pcmc.plan.scene import Scene

# These choose what is run, where, and how it is shown. No stored number depends on them.
RUN_KEYS = (
    *("methods", "sweep", "realizations", "stop", "batch_size", "vectorize", "device"),
    *("cpu_devices", "distributed", "output_dir", "title", "table_value", "table_score"),
)
# A method says which of these it reads.
_READ_BY_SOME = ("privacy", "knowledge", "eigensolver")
# The digest of the numbers stands for all of these.
FILE_KEYS = (
    *("channels.file", "channels.variable", "channels.axes", "channels.trust_axes"),
    *("channels.axes_stated", "channels.imaginary", "channels.skip_bad"),
    *("channels.columns", "channels.rows", "channels.sample"),
    *("layout.file", "layout.variable", "layout.axes"),
    *("layout.columns", "layout.rows", "layout.sample", "layout.long"),
    *("layout.ap_positions", "layout.user_positions"),
    *("layout.correlation", "layout.pilots", "layout.pilot_sequences", "layout.clusters"),
)


class Identity(NamedTuple):
    """The settings that the scores depend on, and the code that made them."""

    settings: dict[str, Any]
    # The reasons for each revision so far, of the method and of anything else that it runs on.
    changes: dict[str, tuple[str, ...]]
    code: str | None

    @property
    def revisions(self) -> dict[str, int]:
        """The revision of each part. A first one is left out, as it was before there were any."""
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
        if UNPROVEN in (self.code or ""):
            reasons.append("it calls code outside JAX, which may have changed")
        elif code != self.code:
            reasons.append("its computation changed")
        return reasons


def settings_of(config: Config, digest: str, left_out: Iterable[str]) -> dict[str, Any]:
    """Every setting but those `left_out`, so that a key which nobody thought of counts."""
    flat = flatten(config.model_dump(mode="json", exclude_defaults=True))
    sections = (*RUN_KEYS, *FILE_KEYS, *left_out)
    return {key: x for key, x in flat.items() if not within(key, sections)} | {"files": digest}


def keys_read(
    config: Config, scene: Scene, method: Method, measurements: Sequence[Measurement]
) -> tuple[str, ...]:
    """Those of the optional keys on which its kept scores depend."""
    read = [*method.traits.reads, *(each.key for each in method.settings), *scene.stages.sections]
    read += [key for each in measurements for key in (*each.reads, *each.user_code())]
    if config.detection.fusion != "average":
        read.append("knowledge")  # Errors of estimates rest on the gains that the APs believe.
    return tuple(read)


def identify(
    config: Config,
    scene: Scene,
    method: Method,
    measurements: Sequence[Measurement],
    others_keys: Iterable[str],
) -> Identity:
    """`others_keys` are those of every method, and those that change no kept score."""
    plugins = {name: x for each in measurements for name, x in each.user_code().items()}
    read = keys_read(config, scene, method, measurements)
    optional = (*_READ_BY_SOME, *USER_SECTIONS, *others_keys)
    settings = {
        key: value
        for key, value in settings_of(config, scene.files.digest, method.traits.ignores).items()
        if within(key, read) or not within(key, optional)
    }
    # It changes the ε that is reported, and no score.
    settings.pop("privacy.honest_aps", None)
    changes = {"method": method.traits.changes}
    if config.layout.count > 1 and scene.has_positions:
        changes["layouts"] = ("layouts are now drawn independently of the fading",)
    for measurement in measurements:
        changes |= measurement.changes()
    digests = [method.traits.code, scene.code, scene.stages.code, *plugins.values()]
    code = "+".join(filter(None, digests)) or None
    return Identity(settings | {"method": method.setup.name}, changes, code)


def identify_experiment(
    config: Config, left_out: Iterable[str], digest: str, from_files: Iterable[str]
) -> dict[str, Any]:
    """What must match for a results folder to be continued."""
    settings = settings_of(config, digest, (*USER_SECTIONS, *left_out))
    settings.pop(config.sweep.axis or "", None)
    grid = sorted(config.sweep.grid)
    varied = list(grid)
    if any(within(key, FILE_KEYS) for key in grid):
        # What a file settles varies with it. Each simulation's own key still holds all of that.
        varied += ["files", *from_files]
    fixed = {key: value for key, value in settings.items() if not within(key, tuple(varied))}
    return fixed | {"sweep.axis": config.sweep.axis} | ({"sweep.grid": grid} if grid else {})
