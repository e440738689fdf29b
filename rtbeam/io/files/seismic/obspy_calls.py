"""The one way to ObsPy's readers. They get bytes, since they would fetch or expand a name."""

import io
import warnings
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from rtbeam.errors import RtbeamError, missing_extra
from rtbeam.io.files.recording import warn


def parse(reader: str, content: bytes, path: Path, **options: Any) -> Any:
    """Return what a function such as "obspy:read" makes of some of a file's bytes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            read = resolve_name(reader)
    except ImportError:
        raise missing_extra(f"Reading {path}", "seismic") from None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            parsed = read(io.BytesIO(content), **options)
        except Exception as error:  # Its readers raise bare exceptions, among many others.
            raise RtbeamError(f"{path} is damaged: {_brief(error)}. Fetch it again.") from None
    if doubts := [each.message for each in caught if issubclass(each.category, UserWarning)]:
        warn(f"{path} may be damaged: {_brief(doubts[0])}.")
    return parsed


def _brief(message: object) -> str:
    return " ".join(str(message).split())[:200].rstrip(".")
