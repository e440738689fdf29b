"""The control commands as methods, for an engine in this process or in another."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rtbeam.errors import RtbeamError

Direction = float | Sequence[float]
"""An azimuth, or an azimuth and an elevation, in degrees."""


class Controls(ABC):
    """The commands that a running engine takes.

    A change starts at sample `at`, or as soon as it can, and returns the sample where it does.
    With a compass, directions are bearings; but a result's `look` is always an azimuth.
    """

    _compass = False

    @abstractmethod
    def request(self, request: dict[str, Any]) -> dict[str, Any]:
        """Send any command, and return the whole reply."""

    def status(self) -> dict[str, Any]:
        """Return what the engine is doing and what it has lost; docs/control.md lists the keys."""
        reply = self.request({"command": "status", **self._frame_of(None)})
        del reply["ok"]
        return reply

    def steer(self, beam: int, look: Direction, at: int | None = None) -> int:
        """Point a beam at an azimuth, or (azimuth, elevation), in degrees."""
        return self._change("steer", at, beam=beam, look=look, **self._frame_of(look))["at"]

    def steer_many(
        self, looks: Iterable[Direction | None] | Mapping[int, Direction], at: int | None = None
    ) -> int:
        """Point several beams on one sample: each in turn, or those of a {beam: look} table."""
        if isinstance(looks, Mapping):
            table = {str(beam): look for beam, look in looks.items()}
            frame = self._frame_of(*table.values())
            return self._change("steer_many", at, looks=table, **frame)["at"]
        frame = {}
        if isinstance(looks, Iterable) and not isinstance(looks, str):
            looks = list(looks)
            frame = self._frame_of(*(look for look in looks if look is not None))
        return self._change("steer_many", at, looks=looks, **frame)["at"]

    def set_heading(self, heading_deg: float, at: int | None = None) -> int:
        """Say where the array's +x now points. What was given as a bearing holds it."""
        return self._change("set_heading", at, heading_deg=heading_deg)["at"]

    def add_beam(self, look: Direction, at: int | None = None) -> tuple[int, int]:
        """Return the new beam's number, which is its output column, and its first sample."""
        reply = self._change("add_beam", at, look=look, **self._frame_of(look))
        return reply["beam"], reply["at"]

    def remove_beam(self, beam: int, at: int | None = None) -> int:
        """Fade a beam to silence, and cancel its later bookings. Its column stays."""
        return self._change("remove_beam", at, beam=beam)["at"]

    def add_null(self, direction: Direction, at: int | None = None) -> int:
        """Make every beam deaf to an azimuth, or (azimuth, elevation), in degrees."""
        return self._change("add_null", at, direction=direction, **self._frame_of(direction))["at"]

    def remove_null(self, direction: Direction, at: int | None = None) -> int:
        """Take away the null that was added at a direction."""
        frame = self._frame_of(direction)
        return self._change("remove_null", at, direction=direction, **frame)["at"]

    def mask(self, channel: int, at: int | None = None) -> int:
        """Carry on without an element, at unit gain."""
        return self._change("mask", at, channel=channel)["at"]

    def unmask(self, channel: int, at: int | None = None) -> int:
        """Use a masked element again."""
        return self._change("unmask", at, channel=channel)["at"]

    def retune(self, center_hz: float, at: int | None = None) -> int:
        """Say that the input is about a new centre, where its source does not say so itself."""
        return self._change("retune", at, center_hz=center_hz)["at"]

    def swap_bank(self, name: str, at: int | None = None) -> int:
        """Change to one of the banks that the engine was told to allow."""
        return self._change("swap_bank", at, name=str(name))["at"]

    def follow(self, beam: int, track: int | str | None) -> int:
        """Keep a beam on a track, by number, "strongest" or "own". None leaves it where it is."""
        return self._change("follow", None, beam=beam, track=track)["at"]

    def set_postfilter(self, floor_db: float) -> int:
        """Set the post-filter's least gain, from −80 dB up to 0, which turns it off."""
        return self._change("set_postfilter", None, floor_db=floor_db)["at"]

    def bookings(self) -> list[dict[str, Any]]:
        """List the changes that wait, in order: each one's `id`, `at`, `command` and its keys."""
        return self.request({"command": "bookings"})["bookings"]

    def cancel(self, booking: int | str, beam: int | None = None) -> int:
        """Cancel a booking by its `id`, or "all", or all of one `beam`. Return how many went."""
        return self.request({"command": "cancel", "booking": booking, "beam": beam})["cancelled"]

    def _frame_of(self, *directions: object) -> dict[str, bool]:
        """Return the key that marks directions as bearings, if they are."""
        are_bearings = {self._compass and not hasattr(each, "azimuth_deg") for each in directions}
        if len(are_bearings) > 1:
            raise RtbeamError("Steer by bearings or by azimuths in one command, not by both.")
        return {"compass": True} if any(are_bearings) else {}

    def _change(self, command: str, at: int | None, **fields: object) -> dict[str, Any]:
        return self.request({"command": command, **fields, **({} if at is None else {"at": at})})
