"""Writing files so that a failure loses nothing."""

import contextlib
import os
import secrets
import shutil
import stat
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from seekblocks.solver.errors import Error

PathLike = str | os.PathLike[str]

# A temporary file that nobody has written to for so many seconds was left by a killed process.
_ABANDONED = 600


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    It lies beside `path`. On Windows, a file from a temporary folder would keep that folder's
    private rights.
    """
    target = Path(path).resolve()
    prefix = f".seekblocks-{zlib.crc32(os.fsencode(target.name)):08x}-"
    temporary = target.parent / f"{prefix}{secrets.token_hex(4)}{Path(path).suffix}"
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise OSError("it is a device or a pipe, which a new file would replace")
        mode = stat.S_IMODE(target.stat().st_mode) if target.is_file() else 0o666
        temporary.touch(mode | 0o600, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise Error(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):
        for left in target.parent.glob(f"{prefix}*"):
            if time.time() - left.stat().st_mtime > _ABANDONED:
                left.unlink()
