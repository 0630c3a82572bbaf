"""The calls of a simulator whose outputs are known already, so that they need not be made."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..protocol import Index


class KnownCall(NamedTuple):
    """A call with its outputs, flattened, and with the seconds and the retries that it took."""

    key: str
    tag: int
    levels: Index
    outputs: np.ndarray
    seconds: float = 0.0
    retries: int = 0


def tags_of(inputs: np.ndarray) -> np.ndarray:
    """Return 16 bits from the middle of each row's first input. They rule out most rows far faster than a key."""
    return (inputs[:, 0].view(np.int64) >> 20) & 0xFFFF


class Memory:
    """Known calls, by a key that is a hash of the run's name, the index, and the normal or uniform inputs.

    Examples
    --------
    >>> memory, inputs = Memory("a run"), np.array([[0.1], [0.2], [0.3]])
    >>> memory.add(KnownCall(*memory.identify((1,), inputs[2]), outputs=np.array([7.0])))
    >>> [(row, call.outputs.tolist()) for row, call in memory.find((1,), inputs)], list(memory.find((0,), inputs))
    ([(2, [7.0])], [])
    """

    def __init__(self, run: str = "") -> None:
        self._run = run
        self.calls: dict[str, KnownCall] = {}
        self._has_tag: dict[Index, np.ndarray] = {}

    def identify(self, index: Index, row: np.ndarray) -> tuple[str, int, Index]:
        """Return the key, the tag and the levels of a call. A key never looks like a number to a spreadsheet."""
        levels = tuple(map(int, index))
        digest = hashlib.blake2b(f"{self._run}{levels}".encode() + row.tobytes(), digest_size=12)
        return f"call-{digest.hexdigest()}", int(tags_of(row[None])[0]), levels

    def add(self, call: KnownCall) -> None:
        self.calls[call.key] = call
        if call.levels not in self._has_tag:
            self._has_tag[call.levels] = np.zeros(2**16, bool)
        self._has_tag[call.levels][call.tag] = True

    def find(self, index: Index, inputs: np.ndarray) -> Iterator[tuple[int, KnownCall]]:
        """Yield the numbers of the rows that are known, with their calls."""
        if (has_tag := self._has_tag.get(index)) is not None:
            for row in np.flatnonzero(has_tag[tags_of(inputs)]).tolist():
                if call := self.calls.get(self.identify(index, inputs[row])[0]):
                    yield row, call
