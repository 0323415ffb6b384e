"""How the field's tools and projects save their arrays."""

OWN_ORDER = ("realization", "ap", "antenna", "user")
# The forms that each named value of `channels.axes` can have.
CHANNEL_ORDERS = {
    "auto": [" ".join(OWN_ORDER)],
    "book": ["antenna realization user"],
    # Batch, receiver, its antenna, transmitter, its antenna, OFDM symbol, subcarrier. The ray
    # tracer leaves out the batch.
    "sionna": [
        "realization ap antenna user user subcarrier subcarrier",
        "ap antenna user user subcarrier subcarrier",
    ],
    # User, its antenna, the station's antenna, subcarrier; and several stations, stacked.
    "deepmimo": ["user user antenna subcarrier", "ap user user antenna subcarrier"],
}

# What each section's array is usually called, best first. The first of each is the book's.
NAMES = {
    "channels": ("H", "channel", "channels", "csi", "h_freq", "a"),
    "layout": (
        *("gainOverNoisedB", "beta", "betas", "BETAA", "beta_db", "gains", "gain", "pathloss"),
    ),
    "layout.ap_positions": ("APpositions", "ap_positions", "ap_pos", "APpos", "AP", "aps"),
    "layout.user_positions": ("UEpositions", "user_positions", "ue_pos", "UEpos", "UE", "users"),
    "layout.correlation": ("R", "correlation"),
    "layout.pilots": ("pilotIndex", "pilots"),
    "layout.pilot_sequences": ("pilots", "P"),
    "layout.clusters": ("D", "clusters"),
}
# The book's gains over the noise are the SNR at this power.
BOOK_REFERENCE_DBM = 0


def channel_order(source: str, axes: int, *, from_matlab: bool) -> list[str]:
    """The source's form for an array with so many axes. MATLAB drops a last axis of 1."""
    forms = [form.split() for form in CHANNEL_ORDERS[source]]
    may_lack = 1 if from_matlab else 0
    return next((form for form in forms if 0 <= len(form) - axes <= may_lack), forms[0])
