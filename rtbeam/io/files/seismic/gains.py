"""Make stations of differing sensitivity and polarity alike."""

import logging
import math
import statistics
from collections.abc import Callable, Sequence

from rtbeam.bank.stations import Epoch
from rtbeam.io.files.recording import warn
from rtbeam.io.files.seismic.choosing import is_vertical
from rtbeam.io.files.seismic.matching import Match
from rtbeam.wording import listed

log = logging.getLogger(__name__)


def equalising_gains(matches: Sequence[Match]) -> Callable[[Epoch | None], float]:
    """Return what turns a channel's counts into those of the median channel, with up positive."""
    epochs = {each.trace.codes: each.epoch for each in matches}
    stated = [(e.unit, abs(e.sensitivity)) for e in epochs.values() if e and e.sensitivity]
    unit = statistics.mode(unit for unit, _ in stated) if stated else None
    usual = statistics.median_low([value for each, value in stated if each == unit] or [1.0])

    def is_known(epoch: Epoch | None) -> bool:
        return epoch is not None and bool(epoch.sensitivity) and epoch.unit == unit

    def gain(epoch: Epoch | None) -> float:
        if epoch is None:
            return 1.0
        sensitivity = epoch.sensitivity or usual
        points_down = is_vertical(epoch.channel, epoch.dip_deg) and (epoch.dip_deg or 0) > 0
        scale = usual / sensitivity if is_known(epoch) else math.copysign(1, sensitivity)
        return -scale if points_down else scale

    def named(chosen: Callable[[Epoch | None], bool]) -> list[str]:
        return sorted({str(each.trace.codes) for each in matches if chosen(each.epoch)})

    if scaled := named(lambda epoch: abs(gain(epoch)) != 1):
        log.info("Scaling %s to the median %.6g counts per %s.", listed(scaled), usual, unit)
    if inverted := named(lambda epoch: gain(epoch) < 0):
        log.info("Inverting %s, whose polarity the StationXML gives as reversed.", listed(inverted))
    if stated and (unknown := named(lambda epoch: not is_known(epoch))):
        warn(
            f"The StationXML gives no sensitivity per {unit} for {listed(unknown)}, so it is taken "
            "to be the median. Add it, or calibrate."
        )
    return gain
