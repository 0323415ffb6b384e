"""What identifies stored scores, so that only equal ones are ever joined."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pcmc.config.declaration import Affects
from pcmc.config.keys import flatten, within
from pcmc.config.schema import USER_SECTIONS, Config, flat_defaults
from pcmc.methods.contract import Method
from pcmc.methods.user_function import UNPROVEN
from pcmc.paths import PACKAGE
from pcmc.plan.demands import Demands
from pcmc.plan.scene import Scene

# Stored keys leave out settings that have their defaults, so that a new key keeps old folders
# valid. These are always written all the same. It is part of the format, and is never edited.
_ALWAYS_WRITTEN = frozenset((PACKAGE / "plan/always_written.txt").read_text().split())


class Identity(NamedTuple):
    """The settings that the scores depend on, and the code that made them."""

    settings: dict[str, Any]
    # The reasons for each revision so far, of the method and of anything else that it runs on.
    changes: dict[str, tuple[str, ...]]
    code: str | None

    @property
    def revisions(self) -> dict[str, int]:
        """The revision of each part. A first one is left out."""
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


def settings_of(config: Config, *effects: Affects) -> dict[str, Any]:
    """The settings that have one of these effects, as they are stored."""
    defaults = flat_defaults(type(config))
    return {
        name: value
        for name, value in flatten(config.model_dump(mode="json")).items()
        if config.affects(name) in effects
        if name in _ALWAYS_WRITTEN or name not in defaults or value != defaults[name]
    }


def keys_read(
    config: Config, scene: Scene, method: Method, demands: Sequence[Demands]
) -> tuple[str, ...]:
    """The sections and keys that a simulation reads, among those that affect only some scores."""
    read = [*method.traits.reads, *(each.name for each in method.settings), *scene.stages.sections]
    read += [name for each in demands for name in (*each.reads, *each.user_code)]
    if config.detection.fusion != "average":
        read.append("knowledge")  # Errors of estimates rest on the gains that the APs believe.
    return tuple(read)


def identify(config: Config, scene: Scene, method: Method, demands: Sequence[Demands]) -> Identity:
    """`demands` are those of the measurements that have scores."""
    plugins = {name: x for each in demands for name, x in each.user_code.items()}
    read = keys_read(config, scene, method, demands)
    settings = settings_of(config, Affects.SCORES) | {"files": scene.files.digest}
    for name, value in settings_of(config, Affects.SOME_SCORES).items():
        if within(name, read) and name not in method.traits.ignores:
            settings[name] = value
    changes = {"method": method.traits.changes}
    if config.layout.count > 1 and scene.has_positions:
        changes["layouts"] = ("layouts are now drawn independently of the fading",)
    for each in demands:
        changes |= each.changes
    digests = [method.traits.code, scene.code, scene.stages.code, *plugins.values()]
    code = "+".join(filter(None, digests)) or None
    return Identity(settings | {"method": method.setup.name}, changes, code)


def identify_experiment(config: Config, digest: str, from_files: Iterable[str]) -> dict[str, Any]:
    """What must match for a results folder to be continued. Plugins may come and go."""
    settings = settings_of(config, Affects.SCORES, Affects.SOME_SCORES, Affects.EXPERIMENT)
    settings["files"] = digest
    settings.pop(config.sweep.axis or "", None)
    grid = sorted(config.sweep.grid)
    varied = [*grid, *USER_SECTIONS]
    if any(config.affects(name) == Affects.READING for name in grid):
        # What a file settles varies with it. Each simulation's own key still holds all of that.
        varied += ["files", *from_files]
    fixed = {key: value for key, value in settings.items() if not within(key, tuple(varied))}
    return fixed | {"sweep.axis": config.sweep.axis} | ({"sweep.grid": grid} if grid else {})
