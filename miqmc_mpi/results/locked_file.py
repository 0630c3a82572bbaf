"""The result file of a run in progress: locked against a second run, and replaced whole or not at all."""

import contextlib
import errno
import fcntl
import itertools
import os
import re
import time
from pathlib import Path

from ..errors import InputError, RunError

_LOCK_PATIENCE = 2.0  # seconds; the ranks of a killed job take a moment to go
_MOUNTS = Path("/proc/self/mounts")
_LOCAL_LOCKS = ("localflock", "nolock", "local_lock=all", "local_lock=flock")  # of Lustre and of NFS


def local_lock_option(path: Path) -> str | None:
    """Return the mount option by which a lock on this path holds on one node only, or None if there is none."""
    try:
        mounts = [line.split() for line in os.fsdecode(_MOUNTS.read_bytes()).split("\n") if line]
    except OSError:
        return None
    options = {re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), row[1]): row[3] for row in mounts}
    nearest = next((options[str(folder)] for folder in path.parents if str(folder) in options), "")
    return next((option for option in nearest.split(",") if option in _LOCAL_LOCKS), None)


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data


class LockedFile:
    """A file that this process alone writes. Opening it takes its lock, or raises InputError."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name, self.path = os.fspath(path), Path(os.path.realpath(path))
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise InputError(f"{self.name}: cannot be written: it is not a regular file")
        self._temporary = self.path.with_name(f".{self.path.name}.tmp")
        self._lock_path = self.path.with_name(f".{self.path.name}.lock")
        self._lock: int | None = None
        self.is_locked = True  # False on a file system without locks
        try:
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            self._take_lock()
            self._write_temporary(bytes(4096))
            self._temporary.unlink()
        except OSError as error:
            self.close()
            reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
            raise InputError(f"{self.name}: cannot be written: {reason}") from None

    def _take_lock(self) -> None:
        """Lock a file beside the result. The kernel drops the lock when the process dies, so none is ever stale."""
        deadline = time.monotonic() + _LOCK_PATIENCE
        while self._lock is None:
            descriptor = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                os.close(descriptor)
                if time.monotonic() > deadline:
                    advice = "wait for it, or pick another"
                    raise InputError(f"{self.name}: another run is writing this file; {advice}") from None
                time.sleep(0.1)
                continue
            except OSError:  # such as Lustre mounted without flock
                self.is_locked = False
            if os.fstat(descriptor).st_nlink:  # or else its last holder removed it meanwhile
                self._lock = descriptor
            else:
                os.close(descriptor)

    def _write_temporary(self, data: bytes) -> None:
        self._temporary.unlink(missing_ok=True)
        with self._temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def write(self, data: bytes) -> None:
        """Replace the file by renaming a temporary one, so that a reader sees all of the data or the old file."""
        try:
            self._write_temporary(data)
            if self.path.exists():
                os.chmod(self._temporary, self.path.stat().st_mode & 0o777)
            os.replace(self._temporary, self.path)
        except OSError as error:
            failure = f"{self.name}: cannot be written: {error.strerror}"
            raise RunError(f"{failure}. Its last checkpoint is untouched") from None

    def keep_copy(self) -> Path:
        """Copy the file to a new name beside it, such as result.old-1.h5, and return that."""
        names = (self.path.with_stem(f"{self.path.stem}.old-{number}") for number in itertools.count(1))
        try:
            data = self.path.read_bytes()
            copy = next(name for name in names if not os.path.lexists(name) or _holds(name, data))
            self._write_temporary(data)
            os.replace(self._temporary, copy)
        except OSError as error:
            raise InputError(f"{self.name}: cannot be continued, nor be copied: {error.strerror}") from None
        return copy

    def close(self) -> None:
        """Release the lock, and remove the files beside the result."""
        if self._lock is not None:
            for path in (self._temporary, self._lock_path):
                with contextlib.suppress(OSError):
                    path.unlink()
            os.close(self._lock)
            self._lock = None
