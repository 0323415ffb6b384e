"""Run one method on a recording: `python -m pcmc.estimate recording.mat --output estimate.mat`."""

import argparse
import secrets
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.io

from pcmc.analysis.guarantees import guarantee
from pcmc.command import short_errors
from pcmc.config.schema import Privacy, RecordingOptions
from pcmc.config.validation import validate
from pcmc.engine.results import FORMAT_VERSION
from pcmc.errors import InputError
from pcmc.estimators.frank_wolfe import printed_step_sizes
from pcmc.estimators.interface import Observation
from pcmc.estimators.kernels import Call, Knobs, Options, detection_statistics
from pcmc.estimators.registry import METHODS, Method
from pcmc.files.recording import VARIABLES, Recording, read_recording
from pcmc.files.writing import replacing
from pcmc.model.signals import decide


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m pcmc.estimate", description=__doc__)
    add = parser.add_argument
    add("file", help="holds the variables y, mask and pilots, and for some methods gains")
    add("--output", type=Path, required=True, help="a new .npz or .mat file")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    methods = [name for name, method in METHODS.items() if method.protection != "oracle"]
    add("--method", choices=methods, default="symbol_vote")
    add("--epsilon", type=float, default=1.0)
    add("--delta", type=float, default=0.1)
    add("--observer", choices=["sum", "per_ap"], default="sum")
    add("--seed", type=int, help="repeatable noise; anyone who knows it can remove the noise")
    for name in VARIABLES:
        add(f"--{name}", default=name, metavar="NAME", help="another variable, or another file")
    add("--noise-variance", type=float, help="in the units of |y|²; default: that variable")
    add("--axes", default="ap,antenna,slot", help="of y and mask (default: %(default)s)")
    add("--antennas", type=int, help="per AP, when --axes has no `ap`")
    add("--modulation", choices=["qpsk", "16qam"], default="qpsk")
    add("--radius", type=float, help="Frank-Wolfe; default: the paper's bound over √K")
    add("--rounds", type=int, help="default: 5K (fw, fw_tight), 200 (npfw), 5 (symbol_vote)")
    return parser.parse_args()


def _check_output(output: Path, overwrite: bool, source: Path) -> None:
    if output.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--output {output} must end in .npz or .mat")
    if not output.parent.is_dir():
        raise InputError(f"the folder {output.parent} does not exist; create it first")
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError("--output is the recording itself; choose another name")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists; choose another name, or pass --overwrite")


def _check_needs(name: str, recording: Recording) -> None:
    method = METHODS[name]
    uses_gains = "knowledge" in method.reads or name in ("fw", "svd", "npfw")
    if uses_gains and recording.gains is None:
        raise InputError(
            f"{name} needs gains (APs × users, the mean of |h|²); pass --gains, or use "
            "--method svd_tight, which needs none"
        )
    if (uses_gains or name == "pilot_only") and recording.noise_variance is None:
        raise InputError(f"{name} needs the receiver noise; pass --noise-variance")
    if method.completes and np.linalg.matrix_rank(recording.pilots) < len(recording.pilots):
        raise InputError(f"{name} cannot tell apart users that share a pilot; use symbol_vote")


def _default_rounds(method: Method, users: int) -> int:
    if method.sends == "gram_rounds":
        return 5 * users if method.is_private else 200
    return 5 if method.sends == "ballots" else 1


def _estimate(
    name: str, recording: Recording, privacy: Privacy, options: RecordingOptions
) -> dict[str, Any]:
    method, aps, users = METHODS[name], len(recording.y), len(recording.pilots)
    rounds = _default_rounds(method, users)
    if method.sends in ("gram_rounds", "ballots"):
        rounds = options.rounds or rounds
    promise = guarantee(method, privacy.epsilon, privacy.delta, privacy.observer, aps, rounds)
    seed = secrets.randbits(64) if options.seed is None else options.seed
    key = jax.random.wrap_key_data(jnp.array(divmod(seed, 2**32), jnp.uint32), impl="threefry2x32")
    # A method that uses no gains still takes its working unit from them.
    stand_in = np.full((aps, users), np.mean(abs(recording.y) ** 2))
    gains = jnp.asarray(stand_in if recording.gains is None else recording.gains)
    seen = Observation(
        y=jnp.asarray(recording.y),
        mask=jnp.asarray(recording.mask),
        pilots=jnp.asarray(recording.pilots),
        gains=gains,
        correlation=None,
        noise_variance=jnp.asarray(recording.noise_variance or 0.0),
        epsilon=jnp.asarray(privacy.epsilon),
        delta=jnp.asarray(privacy.delta),
        rf_chains=int(recording.mask.sum(1).max()),
        modulation=options.modulation,
    )
    knobs = Knobs(
        noise=jnp.asarray(promise.noise),
        radius=jnp.asarray(options.radius or 0.0),
        radius_ratio=jnp.asarray(0.0 if options.radius else users**-0.5),
        step_sizes=printed_step_sizes(rounds, rounds),
        iterations=None,
    )
    call = Call(key, seen, knobs, Options("exact", rounds), gains, symbols=jnp.zeros(0))
    outcome = method.kernel(call)
    estimate, statistic = outcome.estimate, detection_statistics(seen, outcome)[1]
    if not (jnp.isfinite(estimate.channel).all() and jnp.isfinite(statistic).all()):
        raise InputError(f"{name} overflowed; check that y, gains and the noise share their units")
    arrays = {"channel": estimate.channel, "symbols": decide(statistic, options.modulation)}
    if estimate.private_symbols is not None:
        arrays["symbols_private"] = decide(estimate.private_symbols, options.modulation)
    statement = (
        f"{name}: true epsilon {promise.true_epsilon_sum:.4g} against an observer of the sum and "
        f"{promise.true_epsilon_per_ap:.4g} against an observer of each message, at "
        f"delta={privacy.delta:g} ({promise.covers}). `symbols` uses detection statistics sent in "
        "the clear; `channel` is for each AP's own eyes. The noise is floating-point, seeded "
        + ("by the operating system." if options.seed is None else "by --seed, which can undo it.")
    )
    return {label: np.asarray(array) for label, array in arrays.items()} | {
        "format_version": FORMAT_VERSION,
        "method": name,
        "epsilon": privacy.epsilon,
        "delta": privacy.delta,
        "true_epsilon_sum": promise.true_epsilon_sum,
        "true_epsilon_per_ap": promise.true_epsilon_per_ap,
        "privacy_statement": statement,
    }


def _main() -> None:
    arguments = _parse()
    given = vars(arguments)
    with short_errors(), jax.enable_x64(True):
        privacy = validate(Privacy, {name: given[name] for name in Privacy.model_fields})
        options = validate(RecordingOptions, {n: given[n] for n in RecordingOptions.model_fields})
        _check_output(arguments.output, arguments.overwrite, Path(arguments.file))
        recording = read_recording(arguments.file, {n: given[n] for n in VARIABLES}, options)
        _check_needs(arguments.method, recording)
        result = _estimate(arguments.method, recording, privacy, options)
        with replacing(arguments.output) as file:
            if arguments.output.suffix.lower() == ".mat":
                scipy.io.savemat(file, result)
            else:
                np.savez(file, **result)
        print(result["privacy_statement"])
        if METHODS[arguments.method].is_private and privacy.delta > 1 / len(recording.y):
            print(f"warning: delta is above 1/M={1 / len(recording.y):.3g}; try --delta 1e-5")
        print(f"wrote {arguments.output}")


if __name__ == "__main__":
    _main()
