"""Find the faulty channels of a short recording."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.bank.bank import Bank
from rtbeam.bank.intake import ChannelOrder, Intake
from rtbeam.diagnostics.levels import clipped_shares, level_db
from rtbeam.diagnostics.order import FittingOrder, better_orders
from rtbeam.diagnostics.wiring import GOOD_FIT, Phases, alike_elements
from rtbeam.doa.grid import SearchGrid
from rtbeam.doa.sizing import choose_frame
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.compass import Compass, named, typed_look
from rtbeam.model.dead import are_dead, are_faint
from rtbeam.model.directions import Look, LookLike
from rtbeam.model.suspects import alternating_power
from rtbeam.model.types import Reals, Samples
from rtbeam.spectral.covariance import CrossSpectralMatrix, check_length
from rtbeam.spectral.lags import find_lags
from rtbeam.spectral.stft import finite, transit_samples
from rtbeam.spectral.tuning import analysis_band, sampled_at
from rtbeam.wording import counted, listed, option

# Parts of one kind differ by up to about 6 dB, in their noise and in their gain.
_NOISY_DB = 8.0
_UNEVEN_DB = 10.0

# Noise this far below the signal harms no beam, whichever channel has the most.
_HARMLESS_NOISE = 1e-4

# What a copy leaves unexplained of its original: at most this, or far less than channels' noise.
_EXACT_COPY, _NEAR_COPY, _NEARER = 1e-9, 1e-3, 100.0

# Polarity is tried in fewer directions on a large array, so that it takes seconds at most.
_MOST_SCAN_WORK = 1 << 23


class Fault(NamedTuple):
    """Something wrong with one element's channel.

    kind: dead, invalid, clipped, duplicated, noisy, weak, loud, delayed or inverted.
    detail: how it shows, in plain words.
    """

    channel: int
    kind: str
    detail: str


@dataclass(frozen=True, eq=False, repr=False)
class ChannelReport:
    """What `check_channels` found.

    levels_db: (channels,) mean squares, against a sample value of 1.
    order: for each element, the column of the samples that it should be fed from; None if the
        present order fits.
    notes: in plain words, what could not be judged, and why.
    orders: `order` and any others that fit as well, each with the source's direction under it.
    """

    levels_db: Reals
    faults: tuple[Fault, ...]
    order: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    orders: tuple[FittingOrder, ...] = ()

    def __repr__(self) -> str:
        faults = listed(f"{fault.channel} {fault.kind}" for fault in self.faults)
        return (
            f"<ChannelReport: {counted(len(self.levels_db), 'channel')} at "
            f"{self.levels_db.min():.1f} to {self.levels_db.max():.1f} dB; faults: {faults}; "
            f"better order: {listed(self.order or (), 16)}; {counted(len(self.notes), 'note')}>"
        )

    @property
    def ok(self) -> bool:
        """Whether there is no fault, and no better order."""
        return not self.faults and self.order is None


def check_channels(
    bank: Bank,
    samples: ArrayLike,
    look: LookLike | None = None,
    *,
    channel_order: ChannelOrder | None = None,
    center_hz: float | None = None,
    sample_rate_hz: float | None = None,
    compass: bool = False,
    heading_deg: float | None = None,
    missing: Iterable[int] = (),
) -> ChannelReport:
    """Find the faulty channels of a (time, channel) recording.

    look: the bearing of its one source, in degrees. It tells apart orders that fit alike.
    channel_order: as for `Beamformer`.
    center_hz: where complex samples were tuned, if not to the bank's centre.
    sample_rate_hz: that of the samples, if it is not the bank's.
    compass, heading_deg: as for `Beamformer`.
    missing: elements that are silent as they were not recorded. They get a note, and no fault.
    """
    intake, lying = Intake(bank, channel_order), Compass.chosen(compass, heading_deg)
    source = None if look is None else typed_look(look, lying)
    given, band = intake(samples), analysis_band(bank, center_hz, None)
    band = band if sample_rate_hz is None else sampled_at(band, sample_rate_hz)
    check_length(given, "a check")
    clean = finite(given)
    power = alternating_power(clean)
    faults = list(_alone(bank.array, given, clean, power))
    frame = choose_frame(bank.array, band, len(clean), quick=False)
    matrix = CrossSpectralMatrix.of(clean, band, frame, frames=4 * len(power))
    faults += _copies(clean, matrix, _free_of(faults, len(power), "dead"))
    sound = _free_of(faults, len(power), "dead", "duplicated")
    if sound.sum() > 2:
        suspects = _against_the_rest(matrix.only(sound), np.flatnonzero(sound), bank.array.is_plain)
        faults += [fault for fault in suspects if all(fault.channel != f.channel for f in faults)]

    if sound.sum() > 1:
        faults += _delayed(clean, np.flatnonzero(sound), band, transit_samples(bank.array, band))

    orders: list[FittingOrder] = []
    notes = ["Fewer than two channels work, so polarity and order were not checked."]
    if (working := _free_of(faults, len(power), "dead", "duplicated")).sum() > 1:
        phases = Phases(matrix, working)
        signs, orders, notes = _wiring(bank, band, phases, source, lying)
        faults += [
            Fault(channel, "inverted", "its polarity is opposite to the others'")
            for channel in np.flatnonzero(signs < 0).tolist()
        ]
    if absent := [channel for channel in missing if channel in np.flatnonzero(power == 0)]:
        faults = [fault for fault in faults if fault.channel not in absent]
        notes.append(f"These elements have no samples, and were not checked: {listed(absent, 64)}.")
    fitting = tuple(
        each._replace(channels=tuple(intake.columns[n] for n in each.channels)) for each in orders
    )
    order = fitting[0].channels if fitting else None
    return ChannelReport(level_db(power), tuple(sorted(faults)), order, tuple(notes), fitting)


def _free_of(faults: list[Fault], channels: int, *kinds: str) -> NDArray[np.bool_]:
    return ~np.isin(np.arange(channels), [each.channel for each in faults if each.kind in kinds])


def _alone(array: ArrayModel, given: Samples, clean: Samples, power: Reals) -> Iterator[Fault]:
    invalid, clipped = np.sum(given != clean, axis=0), clipped_shares(clean)
    levels_db, faint, dead = level_db(power), are_faint(power), are_dead(array, power)
    for channel in range(len(power)):
        if invalid[channel]:
            yield Fault(channel, "invalid", f"{invalid[channel]:,} samples are NaN or infinite")
        if not power[channel]:
            yield Fault(channel, "dead", "its samples never change")
        elif faint[channel]:
            below_db = np.sort(levels_db)[len(power) // 2] - levels_db[channel]
            detail = f"it is {below_db:.0f} dB below the others"
            if dead[channel]:
                yield Fault(channel, "dead", detail)
            else:
                yield Fault(channel, "weak", f"{detail}; it has failed, or faces away")
        elif clipped[channel]:
            yield Fault(channel, "clipped", f"{clipped[channel]:.1%} of its samples are at a rail")


def _copies(
    samples: Samples, matrix: CrossSpectralMatrix, alive: NDArray[np.bool_]
) -> Iterator[Fault]:
    """Real channels have noise of their own, so none predicts another to the last bit."""
    channels = np.flatnonzero(alive).tolist()
    if len(channels) < 2:
        return
    some = samples[:: max(len(samples) >> 16, 1), alive].astype(np.result_type(samples, float))
    some -= some.mean(axis=0)
    some /= np.linalg.norm(some, axis=0) + 1e-300
    unexplained = 1 - np.abs(some.conj().T @ some) ** 2
    living = matrix.only(alive)
    noise_shares = living.own_noise(1e-7).sum(axis=0) / (living.power.sum(axis=0) + 1e-100)
    usual = np.quantile(noise_shares, 0.75, method="lower")
    limit = max(_EXACT_COPY, min(_NEAR_COPY, usual / _NEARER))
    for index, channel in enumerate(channels):
        if len(earlier := np.flatnonzero(unexplained[index, :index] < limit)):
            yield Fault(channel, "duplicated", f"it is a copy of channel {channels[earlier[0]]}")


def _delayed(
    samples: Samples, channels: NDArray[np.intp], band: Band, transit: float
) -> Iterator[Fault]:
    lags = find_lags(samples[:, channels], band, transit)
    lags -= np.sort(lags)[len(lags) // 2]
    for channel, lag in zip(channels.tolist(), lags.tolist(), strict=True):
        if abs(lag) > transit + 1:
            how = f"{abs(lag):,} samples {'late' if lag > 0 else 'early'}"
            yield Fault(channel, "delayed", f"it is about {how}, which a calibration can undo")


def _against_the_rest(
    matrix: CrossSpectralMatrix, channels: NDArray[np.intp], are_alike: bool
) -> Iterator[Fault]:
    power, own = matrix.power, matrix.own_noise(_HARMLESS_NOISE)
    excess_db, summed_db = (_above_median_db(each.sum(axis=0)) for each in (power, own))
    typical_db = np.mean(_above_median_db(own), axis=0)
    # Hum shows in the sum, where it also raises the level; hiss shows in every bin.
    noise_db = np.where(excess_db > 3, np.maximum(summed_db, typical_db), typical_db)
    unbiased = matrix.snapshots / max(matrix.snapshots - len(channels) + 1, 1)
    shared = 1 - unbiased * own.sum(axis=0) / (power.sum(axis=0) + 1e-100)
    is_deaf = (np.median(shared) > 0.5) & (shared < 0.1)
    for index, channel in enumerate(channels.tolist()):
        is_loud = are_alike and excess_db[index] > _UNEVEN_DB
        if is_loud and shared[index] > max(np.median(shared) - 0.2, 0.3):
            yield Fault(channel, "loud", f"it is {excess_db[index]:.0f} dB above the others")
        elif noise_db[index] > _NOISY_DB:
            detail = f"its own noise is {noise_db[index]:.0f} dB above the others'"
            yield Fault(channel, "noisy", detail)
        elif are_alike and is_deaf[index]:
            yield Fault(channel, "dead", "it holds noise, but not what the others hear")
        elif are_alike and excess_db[index] < -_UNEVEN_DB:
            yield Fault(channel, "weak", f"it is {-excess_db[index]:.0f} dB below the others")


def _above_median_db(power: Reals) -> Reals:
    levels_db = 10 * np.log10(power + 1e-300)
    return levels_db - np.median(levels_db, axis=-1, keepdims=True)


def _wiring(
    bank: Bank, band: Band, phases: Phases, look: Look | None, compass: Compass | None
) -> tuple[Reals, list[FittingOrder], list[str]]:
    """Return each channel's sign, any better orders, and notes."""
    array = bank.array
    if look is None:
        return _wiring_anywhere(bank, band, phases)
    wiring = phases.wiring_toward(array, look)
    if wiring.fit < GOOD_FIT or not phases.is_heard(wiring.fit):
        doubt = (
            f"In no order do the channels fit one source at {named(look, compass)}, so that was "
            "not used. Check the bearing, the geometry and the calibration."
        )
        signs, orders, notes = _wiring_anywhere(bank, band, phases)
        return signs, orders, [doubt, *notes]
    notes = []
    if alike := alike_elements(array, phases.frequencies_hz, look):
        pairs = listed((f"{first} and {second}" for first, second in alike), 6)
        notes.append(
            f"Some elements hear {named(look, compass)} alike, so a swap between them would go "
            "unseen: "
            f"{pairs}. Check again from another bearing."
        )
    order = tuple(np.argsort(wiring.elements).tolist())
    is_as_given = order == tuple(range(array.channels))
    return wiring.signs, [] if is_as_given else [FittingOrder(order, look)], notes


def _wiring_anywhere(
    bank: Bank, band: Band, phases: Phases
) -> tuple[Reals, list[FittingOrder], list[str]]:
    array, upright = bank.array, np.ones(bank.array.channels)
    grid = SearchGrid(array, bank.look_grid, band.high_hz)
    stride = 1 + len(grid.points_deg) * array.channels**2 // (8 * _MOST_SCAN_WORK)
    signs = phases.signs_anywhere(array, grid.points_deg[::stride])
    orders = better_orders(phases, array, bank.look_grid, upright if signs is None else signs)
    if orders:
        return upright, orders, []
    if signs is None:
        doubt = "Polarity and order were not checked: no one source fits the geometry."
        return upright, [], [doubt]
    unseen = f"The channels' order was not checked. For that, give {option('look')}."
    return signs, [], [unseen] if orders is None else []
