"""Writing a file so that it is either complete or unchanged."""

import io
import os
import shutil
import uuid
from pathlib import Path
from typing import IO, Any, TypeAlias

Target: TypeAlias = str | os.PathLike[str] | IO[Any]


def write_atomically(target: Target, content: bytes) -> None:
    """Write `content` to a path, through a temporary neighbour, or to a binary file."""
    if not isinstance(target, str | os.PathLike):
        binary_file(target, "write").write(content)
        return
    # Resolved, so that a link is written through and not replaced.
    path = Path(os.path.realpath(Path(target).expanduser()))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {path.parent}.")
    if path.exists() and not path.is_file():  # A device is never replaced.
        path.write_bytes(content)
        return
    temporary = path.with_name(f".growthmix-{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if path.exists():  # Before the content, which may be confidential.
                shutil.copymode(path, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def binary_file(file: Any, method: str) -> IO[bytes]:
    """Return `file`, after checking that it can "read" or "write" bytes."""
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(
            f"path must be a path or a file opened in mode '{method[0]}b', not a "
            f"{type(file).__name__}."
        )
    return file
