"""Text as people save it. Every text file that a user gives us is decoded here."""

import codecs
import io
import logging
import os
from pathlib import Path

from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_TEXT_BYTES

__all__ = ["decode_text", "detect_encoding", "read_text"]

log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
}
_LEGACY_ENCODING = "cp1252"
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a small file's text, with no byte-order mark, and "\\n" at the end of each line."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise RtbeamError(f"Cannot read {path}: {error.strerror}.") from error
    return decode_text(content, str(path))


def decode_text(content: bytes, name: str) -> str:
    """Do as `read_text` does, for the bytes of the file `name`."""
    if len(content) > MAX_TEXT_BYTES:
        raise RtbeamError(f"{name} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for such text.")
    encoding = detect_encoding(content, name)
    errors = "replace" if encoding == _LEGACY_ENCODING else "strict"
    try:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, errors).read()
    except UnicodeError as error:
        raise RtbeamError(
            f"{name} starts as {encoding} text, but is damaged further on. Save it again as UTF-8."
        ) from error
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def detect_encoding(head: bytes, name: str) -> str:
    """Name the encoding of a file that starts with `head`, or refuse one that is not text."""
    for magic, kind in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise RtbeamError(f"{name} is {kind}, not plain text. Save it as UTF-8 text.")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        return _unmarked_utf16(head, name)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers and keys are the same in every code page, so only names can come out wrong.
        log.info("%s is not UTF-8; reading it as Windows-1252.", name)
        return _LEGACY_ENCODING
    return "utf-8"


def _unmarked_utf16(head: bytes, name: str) -> str:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
        raise RtbeamError(f"{name} holds binary data, not text. Save it as UTF-8 text.")
    return "utf-16-be" if even > odd else "utf-16-le"
