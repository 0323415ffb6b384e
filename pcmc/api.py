"""The public names, which `pcmc` loads on first use."""

from pcmc.core.attack.contract import Attacker
from pcmc.core.audit.verdict import Audit
from pcmc.core.coding.ldpc import ldpc_decode, ldpc_encode
from pcmc.core.estimators.als import private_als
from pcmc.core.estimators.completion.bounds import fw_error_terms, svd_error_terms
from pcmc.core.estimators.completion.frank_wolfe import frank_wolfe
from pcmc.core.estimators.completion.svd import svd_completion
from pcmc.core.estimators.completion.tight import frank_wolfe_tight, svd_tight
from pcmc.core.estimators.feedback.rounds import decision_feedback
from pcmc.core.estimators.feedback.soft import soft_feedback
from pcmc.core.estimators.interface import Estimate, Estimator, Messages, Observation, Sample
from pcmc.core.estimators.linear import channel_from_pilots, lmmse_channel
from pcmc.core.estimators.pilot_mmse import pilot_mmse
from pcmc.core.estimators.protocol.public import PrivateProtocol
from pcmc.core.estimators.semi_blind.local import local_channel
from pcmc.core.estimators.semi_blind.vote import symbol_vote
from pcmc.core.model.fading import draw_channel, local_scattering
from pcmc.core.model.geometry import distances, draw_positions
from pcmc.core.model.network import Network, assign_pilots, dynamic_clusters
from pcmc.core.model.path_loss import path_loss_db
from pcmc.core.model.power_control import fractional_powers
from pcmc.core.model.realization import draw_realization
from pcmc.core.model.signals import dft_pilots
from pcmc.core.model.stages import Fading, Samples
from pcmc.core.privacy.accounting import gaussian_epsilon, gaussian_noise_std
from pcmc.core.privacy.paper_formulas import (
    printed_fw_noise_std,
    printed_svd_noise_std,
    radius_bound,
    signal_bound,
)
from pcmc.core.rates.downlink.functions import downlink_powers, downlink_rates, precoders
from pcmc.core.rates.own_combiner import Combiner, Csi
from pcmc.core.rates.uplink.closed_form import mr_rates
from pcmc.core.rates.uplink.functions import combiners, max_min_powers, sum_se_powers, uplink_rates
from pcmc.core.receiver.detection import detect_lmmse, detect_zero_forcing
from pcmc.core.receiver.scores import nmse, spectral_efficiency, symbol_error_rate
from pcmc.errors import InputError
from pcmc.library.auditing import audit
from pcmc.library.fronthaul import fronthaul_bytes
from pcmc.library.results import Results, load
from pcmc.library.run_sweep import run_sweep
from pcmc.library.sampler import Sampler, sampler
from pcmc.methods.declaration import declare, error_rate

__all__ = [
    "Attacker",
    "Audit",
    "Combiner",
    "Csi",
    "Estimate",
    "Estimator",
    "Fading",
    "InputError",
    "Messages",
    "Network",
    "Observation",
    "PrivateProtocol",
    "Results",
    "Sample",
    "Sampler",
    "Samples",
    "assign_pilots",
    "audit",
    "channel_from_pilots",
    "combiners",
    "decision_feedback",
    "declare",
    "detect_lmmse",
    "detect_zero_forcing",
    "dft_pilots",
    "distances",
    "downlink_powers",
    "downlink_rates",
    "draw_channel",
    "draw_positions",
    "draw_realization",
    "dynamic_clusters",
    "error_rate",
    "fractional_powers",
    "frank_wolfe",
    "frank_wolfe_tight",
    "fronthaul_bytes",
    "fw_error_terms",
    "gaussian_epsilon",
    "gaussian_noise_std",
    "ldpc_decode",
    "ldpc_encode",
    "lmmse_channel",
    "load",
    "local_channel",
    "local_scattering",
    "max_min_powers",
    "mr_rates",
    "nmse",
    "path_loss_db",
    "pilot_mmse",
    "precoders",
    "printed_fw_noise_std",
    "printed_svd_noise_std",
    "private_als",
    "radius_bound",
    "run_sweep",
    "sampler",
    "signal_bound",
    "soft_feedback",
    "spectral_efficiency",
    "sum_se_powers",
    "svd_completion",
    "svd_error_terms",
    "svd_tight",
    "symbol_error_rate",
    "symbol_vote",
    "uplink_rates",
]
