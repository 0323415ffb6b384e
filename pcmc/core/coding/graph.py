"""The parity checks of 5G NR's LDPC code for one size, after 3GPP TS 38.212.

The two CSV files beside this one are its Tables 5.3.2-2 and 5.3.2-3. Each line is an entry of a
base graph, which stands for a Z × Z identity, rolled by the line's shift.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# The base graphs' first rows, which involve only data and the first parity columns.
CORE_ROWS = 4
# The first columns are never sent.
_PUNCTURED_COLUMNS = 2
# A lifting size Z is one of these times a power of two. Each has its own set of shifts.
_SET_BASES, _LARGEST_LIFTING = (2, 3, 5, 7, 9, 11, 13, 15), 384


def base_graph_of(k: int, n: int) -> int:
    """1 or 2, by section 6.2.2."""
    return 2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else 1


def most_bits(k: int, n: int) -> int:
    """The largest k of one codeword, on the base graph of this size."""
    return 8448 if base_graph_of(k, n) == 1 else 3840


@dataclass(frozen=True)
class Graph:
    """The checks that k bits sent as n need. A *bit* is numbered column·Z + its place."""

    k: int
    n: int

    @property
    def data_columns(self) -> int:
        return 22 if base_graph_of(self.k, self.n) == 1 else 10

    @functools.cached_property
    def _lifting_and_set(self) -> tuple[int, int]:
        """Section 5.2.2."""
        columns = self.data_columns
        if columns == 10 and self.k <= 640:
            columns = 9 if self.k > 560 else 8 if self.k > 192 else 6
        sizes = ((base << n, index) for index, base in enumerate(_SET_BASES) for n in range(8))
        return min(x for x in sizes if self.k / columns <= x[0] <= _LARGEST_LIFTING)

    @property
    def lifting(self) -> int:
        """Z."""
        return self._lifting_and_set[0]

    @functools.cached_property
    def sent(self) -> np.ndarray:
        """The n bits that are sent: section 5.4.2.1, at redundancy version 0."""
        columns, lifting = 68 if self.data_columns == 22 else 52, self.lifting
        bits = np.arange(_PUNCTURED_COLUMNS * lifting, columns * lifting)
        return np.resize(bits[~self.is_filler(bits)], self.n)

    def is_filler(self, bits: np.ndarray) -> np.ndarray:
        """Zeros fill the data columns beyond the k bits."""
        return (bits >= self.k) & (bits < self.data_columns * self.lifting)

    @property
    def size(self) -> int:
        """The number of bits up to the last column that is needed."""
        return (self.data_columns + len(self.rows)) * self.lifting

    @functools.cached_property
    def rows(self) -> list[np.ndarray]:
        """For each row that is needed, the bits of its Z checks, as (entries, Z).

        A later row is needed only if its own parity bits are sent. Columns of filler are left out.
        """
        lifting, shift_set = self._lifting_and_set
        table = _base_graph(base_graph_of(self.k, self.n))
        bits = (
            table[:, 1:2] * lifting + (np.arange(lifting) + table[:, 2 + shift_set, None]) % lifting
        )
        count = max(CORE_ROWS, self.sent.max() // lifting + 1 - self.data_columns)
        is_used = ~self.is_filler(bits).all(1)
        return [bits[is_used & (table[:, 0] == row)] for row in range(count)]

    def is_decodable(self) -> bool:
        """Whether message passing finds the data when every sent bit is known.

        At the highest rates, some punctured bits are never the only unknown one of any check.
        """
        is_known = self.is_filler(np.arange(self.size))
        is_known[self.sent] = True
        while not is_known[: self.k].all():
            before = is_known.sum()
            for row in self.rows:
                is_known[row[:, (~is_known[row]).sum(0) == 1]] = True
            if is_known.sum() == before:
                return False
        return True

    def padded(self, rows: slice) -> np.ndarray:
        """Some rows as one array (rows, entries, Z), padded with bit `size`, which is always 0."""
        chosen = self.rows[rows]
        table = np.full((len(chosen), max(map(len, chosen), default=0), self.lifting), self.size)
        for place, row in enumerate(chosen):
            table[place, : len(row)] = row
        return table


@functools.cache
def _base_graph(number: int) -> np.ndarray:
    """Its columns are the row, the column, and the shift in each set."""
    path = Path(__file__).with_name(f"base_graph_{number}.csv")
    return np.loadtxt(path, int, delimiter=",", skiprows=1)
