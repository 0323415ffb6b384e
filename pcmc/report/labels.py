"""Plain words for the methods and the common config keys. Measurements bring their own."""

LABELS = {
    "fw": "Frank-Wolfe",
    "svd": "SVD",
    "fw_tight": "Frank-Wolfe, exact ε",
    "svd_tight": "SVD, exact ε",
    "symbol_vote": "Symbol vote",
    "decision_feedback": "Decision feedback",
    "soft_feedback": "Soft feedback",
    "als": "Private ALS",
    "perfect": "Perfect (channel known)",
    "npfw": "Frank-Wolfe, no noise",
    "npsvd": "SVD, no noise",
    "pilot_only": "Pilot least squares",
    "pilot_lmmse": "Pilot LMMSE",
    "local": "Local semi-blind",
    "genie": "Genie (symbols known)",
    "strongest_beams": "strongest beams",
    "qpsk": "QPSK",
    "16qam": "16-QAM",
    "64qam": "64-QAM",
    "256qam": "256-QAM",
}
