"""The embedded server's files: mends what a power cut leaves, and explains a failure."""

import logging
import shlex
import shutil
import time
from contextlib import suppress
from pathlib import Path

from worker.config import CannotStart

log = logging.getLogger(__name__)

_BLOCK = 1 << 16
_SIGNS_OF_DAMAGE = (
    "Bad file format",
    "Unexpected end of file",
    "Unknown command",
)


def mend_journal(folder: Path) -> None:
    """Cuts off a tail of zeros: space that the file was given, but whose bytes never arrived.

    No such write was acknowledged. The server itself drops the half command that this may leave.
    """
    last = _last_journal(folder)
    if last is None:
        return
    try:
        size, written = last.stat().st_size, _length_without_zeros(last)
        if written < size:
            copy = shutil.copy(last, folder / f"{last.name}.{time.strftime('%Y%m%dT%H%M%S')}.bak")
            with last.open("r+b") as journal:
                journal.truncate(written)
            facts = {"bytes": size - written, "copy": str(copy)}
            log.warning("cut a tail of zeros off the store's journal", extra=facts)
    except OSError as error:
        raise CannotStart(
            f"Cannot check or mend {last}: {error.strerror}. See to that, and start again."
        ) from None


def _last_journal(folder: Path) -> Path | None:
    journals = folder.glob("appendonlydir/*.incr.aof")
    return max(journals, key=lambda path: (len(path.name), path.name), default=None)


def _length_without_zeros(path: Path) -> int:
    with path.open("rb") as journal:
        for start in reversed(range(0, path.stat().st_size, _BLOCK)):
            journal.seek(start)
            if written := journal.read(_BLOCK).rstrip(b"\0"):
                return start + len(written)
    return 0


def cause_of_exit(folder: Path, binary: Path, output: str) -> str:
    """What the server's last output says of why it exited, and what to do."""
    if "No space left" in output or "Disk quota exceeded" in output or "Short write" in output:
        return f"The disk that holds {folder} is full. Free some space on it."
    damaged = f"The data in {folder} is damaged. Restore a backup."
    if "Error reading the RDB" in output:
        return damaged
    if any(sign in output for sign in _SIGNS_OF_DAMAGE):
        tool = folder / "valkey-check-aof"  # by this name, the server is its own repair tool
        with suppress(OSError):
            tool.unlink(missing_ok=True)
            tool.symlink_to(binary)
        command = shlex.join([str(tool), "--fix", str(_last_journal(folder))])
        return (
            f"{damaged} Or copy the folder and then run `{command}`, "
            "which drops everything after the damage."
        )
    return f"See {folder / 'redis.log'}."
