"""For the report: how to read each figure, by its file's stem, in the order of showing."""

from collections.abc import Mapping

from pcmc.plan.columns import Column

_LOWER = "Lower is better, and a bar is a 95% interval."
_HIGHER = "Higher is better, and a bar is a 95% interval."
_RATES = "A curve further right is better; its foot shows the worst-served users."

FIGURES: dict[str, tuple[str, str] | None] = {
    "paper-nmse": (
        "The paper's methods: channel error",
        "Its two private algorithms, the same without noise, and the pilots alone. A curve on the "
        f"line of guessing zero has learned nothing, and one above it does worse still. {_LOWER}",
    ),
    "paper-ser": (
        "The paper's methods: symbol error rate",
        f"A curve on the line of guessing has decoded nothing. {_LOWER}",
    ),
    "location_vs_ser": (
        "Privacy against its price",
        "Higher hides the users better, and the dotted line is a blind guess. A good defence is "
        "high while its error rate is low.",
    ),
    "trust": (
        "What each kind of trust buys",
        "Each line is one thing that the central processor may see, with the location error that "
        "it allows and what it costs.",
    ),
    "location_error": (
        "Location error in each view",
        "Each curve is one thing that the attacker sees. One near the blind guess told it nothing.",
    ),
    "located": (
        "Users found within 100 m",
        "Each curve is one thing that the attacker sees. Lower hides the users better.",
    ),
    "location_vs_nmse": (
        "Location error against channel error",
        "Each panel is one view. A good method has a small channel error and a large location "
        "error.",
    ),
    "location_map": (
        "Where the attacker placed the users",
        "A line joins each user to the guess of its position, so short lines are leaks.",
    ),
    "coverage": (
        "Where decisions are free of errors",
        "Each cell shows how often a user there had a wrong decision, which can give it away.",
    ),
    "se_mean": ("Mean uplink rate", f"The mean over users. {_HIGHER}"),
    "se_95_likely": ("95%-likely uplink rate", f"The rate that 95% of users reach. {_HIGHER}"),
    "rates_cdf": ("The users' uplink rates", f"The share of users at or below a rate. {_RATES}"),
    "downlink_se_mean": ("Mean downlink rate", f"The mean over users. {_HIGHER}"),
    "downlink_se_95_likely": (
        "95%-likely downlink rate",
        f"The rate that 95% of users reach. {_HIGHER}",
    ),
    "downlink_cdf": (
        "The users' downlink rates",
        f"The share of users at or below a rate. {_RATES}",
    ),
    "waterfall": (
        "Bit error rate, down to rare errors",
        f"Plain draws, continued by subset simulation where they meet too few errors. {_LOWER}",
    ),
    # None: that of the column of this name.
    **dict.fromkeys(("nmse_per_ap", "nmse", "ser", "ber", "ser_private")),
    "ser_clear": (
        "Symbol error rate from statistics in the clear",
        f"Decoding that no guarantee covers. {_LOWER}",
    ),
    "user_ser": (
        "The users' symbol error rates",
        "The share of users at or below an error rate. A curve that is high at the left is better.",
    ),
    "spectral_efficiency": None,
    "layout": ("The layout", "Triangles are APs, and dots are users."),
}


def figure_guide(stem: str, columns: Mapping[str, Column]) -> tuple[str, str]:
    """A figure's heading, and how to read it."""
    if stem not in columns and (guide := FIGURES.get(stem)):
        return guide
    column = columns[stem]
    return column.heading or column.label or stem, column.guide or f"This is {column.meaning}."
