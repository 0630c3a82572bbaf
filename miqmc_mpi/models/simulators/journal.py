"""The journal: finished calls on disk, from the moment at which they end until a checkpoint holds them.

Every rank appends to files of its own, so a shared file system needs no locks. A call is one line with a checksum,
and a line that a kill has cut short is passed over.
"""

import contextlib
import json
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from .memory import KnownCall

_SYNCED_SECONDS = 1.0  # calls that took this long are forced to the disk, so they also outlive their node


def _line(call: KnownCall) -> bytes:
    outputs = call.outputs.astype("<f8").tobytes().hex()
    text = json.dumps([call.key, call.tag, call.levels, outputs, call.seconds, call.retries]).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def read_journal(paths: Iterable[Path]) -> Iterator[KnownCall]:
    """Yield the calls that are whole in some files."""
    for path in paths:
        for line in path.read_bytes().splitlines():
            checksum, _, text = line.partition(b" ")
            if text and checksum == b"%08x" % zlib.crc32(text):
                key, tag, levels, outputs, *effort = json.loads(text)
                yield KnownCall(
                    key, tag, tuple(levels), np.frombuffer(bytes.fromhex(outputs), "<f8"), *effort
                )


class Journal:
    """One rank's writer. Its files are in `folder`, and their names start with `prefix`."""

    def __init__(self, folder: Path, prefix: str) -> None:
        self._folder, self._prefix = folder, prefix
        self._file: int | None = None
        self._has_warned = False

    def write(self, calls: list[KnownCall]) -> None:
        """Append calls. If the disk refuses them, the run goes on without that protection, and says so once."""
        try:
            if self._file is None:
                self._folder.mkdir(exist_ok=True)
                path = self._folder / f"{self._prefix}{os.urandom(8).hex()}"
                self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            data = b"".join(map(_line, calls))
            while data:
                data = data[os.write(self._file, data) :]
            if sum(call.seconds for call in calls) >= _SYNCED_SECONDS:
                os.fsync(self._file)
        except OSError as error:
            self.close()
            if not self._has_warned:
                self._has_warned = True
                loss = "so a kill would lose the calls since the last checkpoint"
                logging.getLogger("miqmc").warning(
                    f"{self._folder}: cannot be written ({error.strerror}), {loss}"
                )

    def close(self) -> None:
        """End the file. The next call starts a new one."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                os.close(self._file)
            self._file = None
