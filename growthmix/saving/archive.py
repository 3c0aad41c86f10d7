"""The container of a saved fit: a zip of one JSON document and NumPy arrays."""

import io
import json
import zipfile
from typing import Any

import numpy as np

FORMAT = "growthmix-fit"
VERSION = 1
_DOCUMENT = "growthmix.json"


def to_bytes(document: dict[str, Any]) -> bytes:
    """Return the zip. Each array becomes a member, named after its place in `document`."""
    members: dict[str, bytes] = {}

    def detach(value: Any, place: tuple[str, ...]) -> Any:
        if isinstance(value, np.ndarray):
            name, buffer = "/".join(place) + ".npy", io.BytesIO()
            np.save(buffer, value, allow_pickle=False)
            members[name] = buffer.getvalue()
            return {"$npy": name}
        if isinstance(value, dict):
            return {key: detach(item, (*place, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [detach(item, (*place, str(j))) for j, item in enumerate(value)]
        return value

    whole = {"format": FORMAT, "version": VERSION, **detach(document, ())}
    text = json.dumps(whole, indent=1, allow_nan=False)
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in {_DOCUMENT: text.encode(), **members}.items():
            # A bare ZipInfo has a fixed date, so one fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return out.getvalue()


def from_bytes(content: bytes, source: str) -> dict[str, Any]:
    """Invert `to_bytes`, or raise a ValueError that says what `source` is instead."""
    if not content.startswith(b"PK"):
        raise _foreign(source, _guess(content))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            ours = _DOCUMENT in archive.namelist()
            text = archive.read(_DOCUMENT) if ours else b"{}"
            head = json.loads(text)
            if head.get("format") == FORMAT and head["version"] == VERSION:
                return json.loads(text, object_hook=lambda item: _attach(item, archive))
            newer = head.get("format") == FORMAT and head["version"] > VERSION
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise a dozen kinds.
        raise damaged(source, error) from error
    if newer:
        raise ValueError(
            f"{source} has format version {head['version']}, and this release of "
            f"growthmix reads up to version {VERSION}. Upgrade growthmix to open it."
        )
    raise _foreign(source, "it is a zip archive of something else")


def damaged(source: str, error: Exception) -> ValueError:
    """Return the error for a file of ours that cannot be read whole."""
    reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
    return ValueError(
        f"{source} is truncated or damaged ({reason}). Copy it again, in binary mode, "
        "or save the fit anew."
    )


def _attach(item: dict[str, Any], archive: zipfile.ZipFile) -> Any:
    if item.keys() != {"$npy"}:
        return item
    # Read whole, for only then is the member's checksum verified.
    member = io.BytesIO(archive.read(item["$npy"]))
    return np.lib.format.read_array(member, allow_pickle=False)


def _guess(content: bytes) -> str:
    if not content:
        return "it is empty"
    if content.startswith(b"\x80"):
        return "it looks like a pickle, which growthmix never opens"
    return "it is not a zip archive"


def _foreign(source: str, reason: str) -> ValueError:
    return ValueError(
        f"{source} is not a saved growthmix fit: {reason}. load() opens the files that "
        "res.save() writes."
    )
