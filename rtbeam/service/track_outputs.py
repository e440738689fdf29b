"""Where track messages go: a socket, a file of them all, or a table of who was where, and when."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from rtbeam.atomic import replacing
from rtbeam.errors import RtbeamError
from rtbeam.io.options import Access
from rtbeam.model.directions import separation_deg
from rtbeam.wording import option

Message = dict[str, Any]

_COLUMNS = "start_s end_s beam track azimuth_deg elevation_deg bearing_deg time".split()  # noqa: SIM905
# A turn outlasts a shorter pause, and ends where its source has walked this far.
_PAUSE_S, _WALK_DEG = 0.6, 15.0


@contextmanager
def open_tracks(
    address: str, access: Access, others: Iterable[Path]
) -> Iterator[Callable[[Message], None]]:
    """Yield what takes each message. `others` are the run's files, which must not be replaced."""
    if "://" in address:
        from rtbeam.io.zmq.publisher import JsonPublisher

        with JsonPublisher(address, access) as publisher:
            yield publisher.publish
        return
    path = Path(address)
    if path.suffix.lower() not in (".csv", ".jsonl"):
        raise RtbeamError(
            f"{option('tracks')} takes an endpoint such as tcp://127.0.0.1:5603, a .csv file "
            f"or a .jsonl file, not {address!r:.80}."
        )
    if any(path.resolve() == other.resolve() for other in others):
        raise RtbeamError(f"This run already uses {path}. Give {option('tracks')} another name.")
    with replacing(path) as partial, partial.open("w", 1, "utf-8", newline="") as file:
        if path.suffix.lower() == ".jsonl":
            yield lambda message: print(json.dumps(message), file=file)
        else:
            turns = Turns(file)
            yield turns.take
            turns.close()


class Turns:
    """Writes a row each time that a source has finished sounding in one place."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.DictWriter(file, _COLUMNS, extrasaction="ignore", lineterminator="\n")
        self._writer.writeheader()
        self._open: dict[int, Message] = {}

    def take(self, message: Message) -> None:
        now_s = round(message["time_s"], 3)
        heard = {track["id"]: track for track in message["tracks"] if track["active"]}
        for number, turn in list(self._open.items()):
            track = heard.get(number)
            if not 0 <= now_s - turn["end_s"] <= _PAUSE_S or (track and _has_left(turn, track)):
                self._writer.writerow(self._open.pop(number))
        for number, track in heard.items():
            began = {"start_s": now_s, "time": message.get("time"), "from": _look(track)}
            turn = self._open.get(number, began)
            self._open[number] = turn | track | {"track": number, "end_s": now_s}

    def close(self) -> None:
        self._writer.writerows(self._open.values())


def _has_left(turn: Message, track: Message) -> bool:
    is_reseated = turn.get("beam", track.get("beam")) != track.get("beam")
    return bool(is_reseated or separation_deg(turn["from"], _look(track)) > _WALK_DEG)


def _look(track: Message) -> tuple[float, float]:
    return track["bearing_deg" if "bearing_deg" in track else "azimuth_deg"], track["elevation_deg"]
