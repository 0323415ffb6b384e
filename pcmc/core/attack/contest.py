"""Train every attacker, and find out which is the best in each view."""

from collections.abc import Callable, Sequence

import numpy as np

from pcmc.core.attack.area import Area
from pcmc.core.realization.scoring import Scores

# Given readings and their users, gives estimated positions by attacker and view.
Trained = Callable[[Scores, np.ndarray], dict[tuple[str, str], np.ndarray]]


class Contest:
    """Trained attackers, judged on `readings` that were neither learned from nor are scored."""

    def __init__(
        self, trained: Sequence[Trained], area: Area, readings: Scores, users: np.ndarray
    ) -> None:
        self._trained = trained
        # A lone attacker needs no judging, and gets no readings.
        self._errors = {}
        if len(users):
            guesses = self._by_all(readings, users)
            self._errors = {name: area.mean_log_error(x, users) for name, x in guesses.items()}

    def locate(self, readings: Scores, users: np.ndarray) -> Scores:
        """The true positions, the best attacker's in each view, and every attacker's own."""
        guesses, scores = self._by_all(readings, users), {position_name("true"): users}
        for attacker, view in sorted(guesses, key=lambda name: self._errors.get(name, 0)):
            scores.setdefault(position_name(view), guesses[attacker, view])
            scores[position_name(view, attacker)] = guesses[attacker, view]
        return scores

    def _by_all(self, readings: Scores, users: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        return {name: x for each in self._trained for name, x in each(readings, users).items()}


POSITION = "position_"


def position_name(view: str, attacker: str | None = None) -> str:
    """The kept score with one attacker's positions, or with the best one's."""
    return POSITION + view + (f".{attacker}" if attacker else "")
