"""What each control command means. Every client, on a socket or in a browser, ends up here."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from rtbeam.bank.bank import Bank, load_bank
from rtbeam.bank.intake import check_same_map
from rtbeam.errors import RtbeamError, suggest
from rtbeam.model.compass import Compass
from rtbeam.model.directions import LookLike
from rtbeam.options.fields import checked
from rtbeam.service.beam_options import postfilter_floor
from rtbeam.service.pipeline import Pipeline
from rtbeam.wording import option

if TYPE_CHECKING:
    from rtbeam.service.following import TrackSelector

Message = dict[str, Any]


class Commands:
    """A request's keys are the arguments of the method that it names.

    banks: the files, and folders of files, that `swap_bank` may open.
    uses_map: the feed is read through the first bank's channel map, which the rest must share.
    """

    def __init__(
        self, pipeline: Pipeline, banks: Sequence[Path] = (), *, uses_map: bool = True
    ) -> None:
        self._uses_map = uses_map
        self._pipeline = pipeline
        self._beamformer = pipeline.beamformer
        self._banks = banks
        self._adding = threading.Lock()
        self.table: dict[str, Callable[..., Message]] = {
            "status": pipeline.status,
            "steer": self._timed(self._beamformer.steer),
            "steer_many": self._timed(self._beamformer.steer_many),
            "add_beam": self._add_beam,
            "remove_beam": self._timed(self._beamformer.remove_beam),
            "add_null": self._timed(self._beamformer.add_null),
            "remove_null": self._timed(self._beamformer.remove_null),
            "set_heading": self._timed(self._beamformer.set_heading),
            "mask": self._timed(self._beamformer.mask),
            "unmask": self._timed(self._beamformer.unmask),
            "retune": self._timed(self._beamformer.retune),
            "swap_bank": self._swap_bank,
            "follow": self._follow,
            "set_postfilter": self._set_postfilter,
            "bookings": self._bookings,
            "cancel": self._cancel,
        }
        self._signatures = {name: inspect.signature(each) for name, each in self.table.items()}

    def handle(self, request: Message) -> Message:
        """Carry out a request, and return the reply. A refusal is an `RtbeamError`."""
        fields = dict(request)
        name = str(fields.pop("command", ""))[:80]
        if name not in self.table:
            raise RtbeamError(f"Unknown command {name!r}. {suggest(name, self.table)}")
        signature = self._signatures[name]
        if "compass" in signature.parameters:
            # Each request says for itself, so a client that knows only azimuths is never misread.
            fields["compass"] = Compass.chosen(fields.get("compass")) is not None
        try:
            signature.bind(**fields)
        except TypeError as error:
            keys = ", ".join(signature.parameters) or "none"
            raise RtbeamError(f"Cannot {name}: {error}. Its keys are: {keys}.") from None
        return self.table[name](**fields)

    def swap_to(self, bank: Bank, at: int | None = None) -> int:
        old, feed = self._beamformer.bank, self._pipeline.feed
        if self._uses_map and bank.channels == old.channels:
            remedy = f"Give both one map, or start the engine with {option('channels')}."
            check_same_map(old, bank, [feed.input_channels] if feed else old.channel_maps, remedy)
        return self._beamformer.swap_bank(bank, at)

    def why_no_more_beams(self) -> str | None:
        """Return why `add_beam` would be refused wherever it pointed; None if there is room."""
        sink = self._pipeline.sink
        if sink.can_grow or self._beamformer.free_column < (columns := sink.info.channels):
            return None
        taken = "one column is" if columns == 1 else f"{columns} columns are all"
        return (
            f"The output's {taken} in use, and it cannot grow. "
            f"Remove a beam first, or start the engine with {option('spare_beams')}."
        )

    @staticmethod
    def _timed(change: Callable[..., int]) -> Callable[..., Message]:
        def command(**fields: Any) -> Message:
            return {"at": change(**fields)}

        command.__wrapped__ = change  # type: ignore[attr-defined]
        return command

    def _add_beam(self, look: LookLike, at: int | None = None, compass: bool = False) -> Message:
        with self._adding:  # Or two clients could both be promised the last free column.
            if reason := self.why_no_more_beams():
                raise RtbeamError(reason)
            beam, start = self._beamformer.add_beam(look, at, compass=compass)
        return {"beam": beam, "at": start}

    def _bookings(self) -> Message:
        return {"bookings": self._beamformer.bookings()}

    def _cancel(self, booking: int | Literal["all"], beam: int | None = None) -> Message:
        return {"cancelled": self._beamformer.cancel(booking, beam)}

    def _swap_bank(self, name: str, at: int | None = None) -> Message:
        # The name is only ever compared, so that no message can make up a path of its own.
        allowed = [
            file
            for path in self._banks
            for file in (sorted(path.glob("*.h5")) if path.is_dir() else [path])
        ]
        for file in allowed:
            if name in (file.name, str(file), str(file.resolve())):
                return {"at": self.swap_to(load_bank(file), at)}
        listed = ", ".join(file.name for file in allowed) or "none"
        raise RtbeamError(
            f"The engine may not open {str(name)[:200]!r}. Its banks are: {listed}. "
            f"To allow more, start it with {option('swap_from')}."
        )

    def _set_postfilter(self, floor_db: float) -> Message:
        if (postfilter := self._pipeline.postfilter) is None:
            raise RtbeamError(
                f"This engine has no post-filter. Start it with {option('postfilter', True)}."
            )
        postfilter.floor_db = checked("floor_db", postfilter_floor, floor_db)
        return {"at": self._beamformer.position}

    def _follow(self, beam: int, track: TrackSelector | None, at: int | None = None) -> Message:
        if (analyst := self._pipeline.analyst) is None:
            raise RtbeamError(
                f"This engine is not tracking. Start it with {option('track', True)}."
            )
        if at is not None:
            raise RtbeamError("A beam follows a track from now on; leave out the sample.")
        analyst.follow(beam, track)
        return {"at": self._beamformer.position}
