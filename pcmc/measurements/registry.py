"""The measurements, in the order of their columns and tables."""

from pcmc.measurements.accuracy.measurement import Accuracy
from pcmc.measurements.accuracy.users import UserErrorRates
from pcmc.measurements.attack.measurement import LocationAttack
from pcmc.measurements.decisions.bound import DecisionBound
from pcmc.measurements.decisions.coverage import Coverage
from pcmc.measurements.downlink.measurement import DownlinkRates
from pcmc.measurements.energy.measurement import Energy
from pcmc.measurements.messages import Disclosure
from pcmc.measurements.own_scores import OwnScores
from pcmc.measurements.published import Published
from pcmc.measurements.rare.measurement import RareErrors
from pcmc.measurements.uplink.measurement import UplinkRates
from pcmc.plan.measurement import Measurement
from pcmc.report.labels import LABELS

MEASUREMENTS: list[type[Measurement]] = [
    Accuracy,
    UserErrorRates,
    OwnScores,
    RareErrors,
    Disclosure,
    DecisionBound,
    Coverage,
    LocationAttack,
    UplinkRates,
    DownlinkRates,
    Energy,
    Published,
]


def all_labels() -> dict[str, str]:
    """Plain words for every method, column and key that has them."""
    return LABELS | {name: text for kind in MEASUREMENTS for name, text in kind.labels.items()}
