"""The packets of the KrakenSDR Suite V2, which streams to every client without being asked.

From heimdall_v2_data_protocol.md in krakenrf/krakensdr_suite. A packet has no rate, index or time.
"""

import itertools
import math
import socket
import struct
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtbeam.io.kraken.link import Download, Frame, Link
from rtbeam.io.zmq.messages import Malformed

MAGIC = b"MCHQ"
USUAL_RATE_HZ = 2.4e6

_FIXED = struct.Struct(">4s5I4xI")  # The scan group is of no use to us.
_MOST_CHANNELS, _MOST_SAMPLES = 16, 65_536
_STATE, _CONVERGED = 0xFF, 4
_NOT_COHERENT = 0x400 | 0x800 | 0x1000  # A wideband scan, independent tuners, or plain dongles.
# As in the maker's own client: the receivers settle for this long, with no flag to show it.
_AFTER_NOISE_S, _AFTER_RETUNE_S = 0.75, 4.0
_LONGEST_SEARCH = 4 << 20  # Bytes with no header, which is more than any packet holds.
_HALF_SCALE = 127.5


class Packet(NamedTuple):
    """A packet's header. `changes` counts the server's changes of frequency."""

    channels: int
    samples: int
    center_hz: float
    changes: int
    is_aligned: bool
    has_noise: bool
    is_retuning: bool


def header_size(data: bytes | bytearray) -> int:
    """Return the length of the header that these bytes begin, if its first part is sound."""
    if len(data) < _FIXED.size:
        raise Malformed("its header is cut short", "malformed_frames")
    magic, channels, samples, *_ = _FIXED.unpack_from(data)
    if magic != MAGIC:
        raise Malformed("its header does not begin with MCHQ", "malformed_frames")
    if not (0 < channels <= _MOST_CHANNELS and 0 < samples <= _MOST_SAMPLES):
        raise Malformed(
            f"it cannot hold {channels} channels of {samples} samples", "malformed_frames"
        )
    return _FIXED.size + 8 * channels


def decode_packet(data: bytes | bytearray) -> Packet:
    """Read the header that these bytes begin. Its counts are big-endian, but its floats are not."""
    if len(data) < (size := header_size(data)):
        raise Malformed("its header is cut short", "malformed_frames")
    _, channels, samples, state, noise, changes, retuning = _FIXED.unpack_from(data)
    centers_hz = np.frombuffer(data[_FIXED.size : size], "<f4")[::2]
    # A float32 holds 433.92 MHz only to 32 Hz. Its shortest decimal is what was typed.
    if not 0 <= (center_hz := float(str(centers_hz[0]))) < math.inf:
        raise Malformed("its frequency is impossible", "malformed_frames")
    is_coherent = not state & _NOT_COHERENT and bool((centers_hz == centers_hz[0]).all())
    is_aligned = is_coherent and state & _STATE == _CONVERGED
    return Packet(channels, samples, center_hz, changes, is_aligned, bool(noise), bool(retuning))


class Suite(Link):
    """Gives each packet as a frame, with a number of our own. Waits are counted in samples."""

    title = "the KrakenSDR Suite's data port"

    def __init__(self, address: str, closing: threading.Event, sample_rate_hz: float) -> None:
        super().__init__(address, closing)
        self._rate_hz, self._numbers = sample_rate_hz, itertools.count()
        self._tuning: tuple[float, int] | None = None
        self._unsettled = 0.0

    def _frames(self, link: socket.socket) -> Iterator[Download | Malformed]:
        held, searched = bytearray(), 0

        def hold(size: int) -> bytearray:
            held.extend(self._read(link, max(size - len(held), 0)).data)
            return held

        while True:
            try:
                size = header_size(hold(_FIXED.size))
                packet = decode_packet(hold(size))
            except Malformed as error:
                if not searched or searched > _LONGEST_SEARCH:
                    searched = 0
                    yield error
                found = held.find(MAGIC, 1)
                # Its last few bytes may be the first of the next header.
                passed = found if found > 0 else len(held) - len(MAGIC) + 1
                searched += passed
                del held[:passed]
                continue
            end = size + 2 * packet.channels * packet.samples
            counts = np.frombuffer(hold(end)[size:end], np.uint8).reshape(packet.channels, -1)
            searched = 0
            del held[:end]
            parts = (counts - np.float32(_HALF_SCALE)) / np.float32(_HALF_SCALE)
            yield self._frame(packet), parts.view(np.complex64)

    def _frame(self, packet: Packet) -> Frame:
        form = packet.channels, self._rate_hz, packet.center_hz, packet.samples
        return Frame(*form, next(self._numbers), False, self._fault(packet), None)

    def _fault(self, packet: Packet) -> str | None:
        # The flag of a retune can fall between two packets, so its effects are watched too.
        before, self._tuning = self._tuning, (packet.center_hz, packet.changes)
        is_retuned = packet.is_retuning or before not in (None, self._tuning)
        wait_s = _AFTER_RETUNE_S if is_retuned else _AFTER_NOISE_S * packet.has_noise
        is_settling = is_retuned or self._unsettled > 0
        self._unsettled = max(self._unsettled - packet.samples, wait_s * self._rate_hz)
        if packet.has_noise:
            return "calibration_frames"
        if is_settling:
            return "settling_frames"
        return None if packet.is_aligned else "unsynchronised_frames"
