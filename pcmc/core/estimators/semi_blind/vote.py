"""Private estimation by voting on the payload, which is all that the APs have in common.

In each round every AP sends its soft symbols as a ballot of norm 1, plus its share of noise.
The central processor broadcasts the sum, and the APs use it as extra pilots.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.interface import Messages
from pcmc.core.estimators.semi_blind.ambiguity import ChannelBelief
from pcmc.core.estimators.semi_blind.belief_propagation import (
    ApSamples,
    IterationSettings,
    Memory,
    no_memory,
)
from pcmc.core.estimators.semi_blind.local import (
    gather_samples,
    infer_at_aps,
    pilot_belief,
    uniform_prior,
)
from pcmc.core.estimators.semi_blind.tally import (
    VoteTotals,
    expected_symbols,
    quadrant_emphasis,
    symbol_log_probabilities,
    voted_slots,
)
from pcmc.core.model.signals import Modulation
from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.checks import Scalar, checked, require, require_count
from pcmc.core.numerics.draws import keys_of_rounds
from pcmc.core.numerics.ranges import COUNT, GAIN, NON_NEGATIVE
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.privacy.mechanism import cast_ballots, noisy_ballots, release_ballots

# The broadcast settles most ambiguities, and each round starts from the last.
_ITERATIONS = IterationSettings(
    iterations=3, hedge=0.15, channel_step=0.9, symbol_step=0.5, warm_start=1.2
)
# Belief propagation overrates its evidence by about this share, on randomly drawn layouts.
_OVERCONFIDENCE = 0.2

# A ballot has only four quadrants, which cannot tell denser points apart.
VOTE_MODULATIONS = ("qpsk", "16qam")
_State = tuple[ChannelBelief, VoteTotals, Array, Memory]


class Vote(NamedTuple):
    channel: Complex[Array, "aps antennas users"]
    # Soft symbols from the protected releases alone.
    symbols: Complex[Array, "users data"]


@checked(
    gains=GAIN, noise_variance=NON_NEGATIVE, noise_std=NON_NEGATIVE, rounds=COUNT, rf_chains=COUNT
)
def symbol_vote(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    pilots: Complex[Array, "users pilot_slots"],
    *,
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    noise_std: Scalar,
    rounds: int = 5,
    rf_chains: int | None = None,
    modulation: Modulation = "qpsk",
    return_messages: bool = False,
) -> Any:
    """APs vote on the payload under noise, and use the result as further pilots.

    Each round releases W = Σ_m (b_m + noise), where the ballot b_m has norm 1 and no negative
    entry, so its sensitivity is √2: see docs/methods.md.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        gains: (aps, users): the mean of |h|² at one antenna, in the units of |y|².
        noise_variance: The receiver noise of one sample, in the units of |y|².
        noise_std: Each AP's noise deviation in each round; it has no units.
        rounds: The number of releases (static).
        rf_chains: The most antennas that any slot observes (static); it only saves work.
        modulation: "qpsk" or "16qam".
        return_messages: True returns `(result, Messages)`. The uplink has the form "per_user".

    Returns:
        `channel`, (aps, antennas, users), in the units of y; and soft `symbols`, (users, data),
        from the releases alone.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> channel, pilots = np.full((3, 2, 1), 1 + 1j), pcmc.dft_pilots(1)
        >>> y, mask, symbols = pcmc.draw_realization(
        ...     jax.random.key(0), channel, pilots, data_slots=7, rf_chains=2, noise_variance=0.01
        ... )
        >>> vote = pcmc.symbol_vote(
        ...     jax.random.key(1), y, mask, pilots, gains=np.ones((3, 1)), noise_variance=0.01,
        ...     noise_std=0.01,
        ... )
        >>> float(pcmc.symbol_error_rate(vote.symbols, symbols))
        0.0
    """
    require_count("rounds", rounds)
    require(modulation in VOTE_MODULATIONS, f"`modulation` must be in {VOTE_MODULATIONS} to vote")
    samples, unit = gather_samples(y, mask, pilots, gains, noise_variance, rf_chains)
    deviation = jnp.asarray(len(y) ** 0.5 * noise_std, unit.dtype)
    vote, ballots, _ = run_vote(key, samples, unit, pilots, deviation, rounds, modulation)
    if not return_messages:
        return vote
    sent = noisy_ballots(keys_of_rounds(key, rounds), ballots, deviation, None).swapaxes(2, 3)
    return vote, Messages(sent, sent.sum(1))


def respond_at_aps(
    samples: ApSamples,
    pilots: Complex[Array, "users pilot_slots"],
    public: Float[Array, "levels 2 users data"],
    voted: Float[Array, " data"],
    belief: ChannelBelief,
    modulation: Modulation,
    memory: Memory | None = None,
) -> tuple[ChannelBelief, Float[Array, "aps 4 users data"], Memory]:
    """What each AP does with the broadcast: its new belief, its next ballot, and its memory."""
    prior = jnp.pad(public, ((0, 0), (0, 0), (0, 0), (pilots.shape[1], 0)))
    belief, votes, memory = infer_at_aps(
        samples, pilots, prior, belief, _ITERATIONS, modulation, memory
    )
    return belief, cast_ballots(votes, materialise(quadrant_emphasis(public, voted))), memory


@functools.partial(jax.jit, static_argnames=("rounds", "modulation", "bits", "most_voted"))
def run_vote(
    key: PRNGKeyArray,
    samples: ApSamples,
    unit: Float[Array, "aps 1 1"],
    pilots: Complex[Array, "users pilot_slots"],
    deviation: Array,
    rounds: int,
    modulation: Modulation,
    bits: int | None = None,
    most_voted: int | None = None,
) -> tuple[Vote, Float[Array, "rounds aps 4 users data"], Float[Array, "aps antennas users"]]:
    """The result, the ballots before their noise, and the channel's error variance.

    `deviation` is that of the sum. If at most `most_voted` slots are voted on at that deviation,
    the APs can skip the others, which changes nothing.
    """
    (aps, users), length = samples.gains.shape, pilots.shape[1]
    data_slots = samples.y.shape[-1] - length
    undecided = jax.nn.log_softmax(uniform_prior(samples, modulation)[..., length:], 0)
    voted = voted_slots(data_slots, users, aps, deviation / rounds**0.5)
    slots_used = min(most_voted or data_slots, data_slots)
    samples = _voted_samples(samples, jnp.pad(voted[:slots_used], (length, 0), constant_values=1))

    def one_round(state: _State, index: Array) -> tuple[_State, Array]:
        belief, tally, public, memory = state
        belief, ballots, memory = respond_at_aps(
            samples,
            pilots,
            public[..., :slots_used],
            voted[:slots_used],
            belief,
            modulation,
            memory,
        )
        ballots = jnp.pad(ballots, ((0, 0), (0, 0), (0, 0), (0, data_slots - slots_used)))
        release = release_ballots(jax.random.fold_in(key, index), ballots, deviation, bits)
        # Early ballots are cast with poorer channels, and count for less.
        turnout = 1 - 0.4 ** (index + 1).astype(release.dtype)
        tally = tally.add(release, turnout * quadrant_emphasis(public, voted))
        decoded = symbol_log_probabilities(tally, voted, deviation, aps, modulation)
        # The last pass only uses the final broadcast; its ballots are never sent or counted.
        return (belief, tally, jnp.where(index < rounds, decoded, public), memory), ballots

    empty = jnp.zeros_like(quadrant_emphasis(undecided, voted))
    initial = (
        pilot_belief(samples, pilots),
        VoteTotals(empty, empty),
        undecided,
        no_memory(samples, modulation),
    )
    (belief, _, public, _), ballots = loops.scan(one_round, initial, jnp.arange(rounds + 1))
    doubt = jnp.minimum(safe.divide(belief.variance, samples.gains[..., None]), 1)
    mean = safe.rescale(belief.mean, 1 - _OVERCONFIDENCE * doubt)
    channel = safe.rescale(mean.swapaxes(1, 2), unit)
    error = belief.variance.swapaxes(1, 2) * unit**2
    return Vote(channel, expected_symbols(public, modulation)), ballots[:rounds], error


def _voted_samples(samples: ApSamples, used: Float[Array, " slots"]) -> ApSamples:
    """Samples that no vote backs would only make each AP surer of a wrong reading."""
    aps, _, chains, slots = samples.y.shape
    switches = samples.switches.reshape(aps, -1, chains, slots)[..., : len(used)] * used
    return samples._replace(
        y=samples.y[..., : len(used)], switches=switches.reshape(*switches.shape[:2], -1)
    )
