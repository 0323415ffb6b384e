"""Plain words for axes and legends, from the declarations of methods, keys and columns."""

from collections.abc import Mapping

from pcmc.config.declaration import declared_keys
from pcmc.core.privacy.guarantee import Kind
from pcmc.core.rates.downlink import schemes as downlink
from pcmc.core.rates.uplink import schemes as uplink
from pcmc.measurements.accuracy import Accuracy
from pcmc.measurements.decisions import DecisionBound
from pcmc.measurements.packets import Packets
from pcmc.measurements.rates.downlink import DOWNLINK
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.measurements.registry import columns_of, config_schema
from pcmc.methods.registry import METHODS
from pcmc.plan.columns import Column
from pcmc.report.captions import claim_mark
from pcmc.results.run import Run

_VALUES = {
    "strongest_beams": "strongest beams",
    "max_min": "max-min",
    "sum_se": "sum SE",
    "nr_ldpc": "5G LDPC",
    "qpsk": "QPSK",
    "16qam": "16-QAM",
    "64qam": "64-QAM",
    "256qam": "256-QAM",
}
# The means of these have tables and figures of their own design.
_SHOWN_APART = [column for kind in (Accuracy, DecisionBound, Packets) for column in kind.columns]


def all_labels(run: Run | None = None) -> dict[str, str]:
    """The words for every name that has any."""
    labels = {name: declared.label for name, declared in declared_keys(config_schema()).items()}
    # A section of keys, which has no label, may bear a method's name.
    labels |= {name: kind.label for name, kind in METHODS.items()}
    labels |= {name: column.label for name, column in columns_of(run).items() if column.label}
    labels |= _VALUES | uplink.SCHEME_LABELS | downlink.SCHEME_LABELS
    if run:
        labels = UPLINK.schemes_in(run) | DOWNLINK.schemes_in(run) | labels
    return {name: label for name, label in labels.items() if label}


def with_claims(labels: Mapping[str, str], run: Run) -> dict[str, str]:
    """The labels, with each ε that pcmc does not vouch for marked in its method's own."""
    # If only some of a method's options were refuted, that is still its mark.
    rows = sorted(run.rows, key=lambda row: row.get("guarantee_kind") == Kind.REFUTED)
    claims = {row["method"]: claim_mark(row) for row in rows if claim_mark(row)}
    return {**labels, **{name: labels.get(name, name) + mark for name, mark in claims.items()}}


def logarithmic_columns(run: Run) -> set[str]:
    return {name for name, column in columns_of(run).items() if column.is_logarithmic}


def plain_columns(run: Run) -> list[Column]:
    """The run's further means, each of which gets a cell of one table and a plain figure."""
    return [
        column
        for name, column in columns_of(run).items()
        if column.is_mean and column not in _SHOWN_APART
        if any(row.get(name) is not None for row in run.rows)
    ]
