"""Reading files as people have them, and writing them whole or not at all."""

import codecs
import gzip
import os
import secrets
import zlib
from pathlib import Path

from ipresolve.runtime.errors import FormatError

PathLike = str | os.PathLike[str]

MAX_BYTES = 1 << 30
_READ_CHUNK_BYTES = 1 << 24


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """Read a file: decompressed, without a byte-order mark, and recoded if that says UTF-16."""
    limit = limit or MAX_BYTES
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        chunks, size = [], 0
        try:
            while chunk := stream.read(_READ_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                if size > limit:
                    raise FormatError(f"{path}: it holds more than the limit of {limit:,} bytes")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FormatError(f"{path}: its compressed data are damaged ({error})") from None
    data = b"".join(chunks)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Decode names, as UTF-8 or else cp1252. A wrong guess at the code page changes no number."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def write_atomically(contents: dict[Path, str]) -> None:
    """Write files so that none appears until all are written. A name in .gz is compressed."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in contents.items():
            data = text.encode()
            data = gzip.compress(data, mtime=0) if path.suffix == ".gz" else data
            _write_draft(path, data, drafts)
        for draft, path in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _write_draft(path: Path, data: bytes, drafts: dict[Path, Path]) -> None:
    if path.exists() and not path.is_file():
        raise FileExistsError(f"{path} exists, and is not an ordinary file")
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            drafts[draft] = target
            file.write(data)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
