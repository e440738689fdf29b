import hashlib
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest

from rtbeam import ArrayModel, RtbeamError, load_bank
from rtbeam.bank.goals import Achieved, Goals
from rtbeam.bank.wiring import Wiring
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.nulls import Null
from tests.support import plain_bank


@pytest.fixture
def full_bank():
    """A small bank in which every optional part is present."""
    positions_m = layouts.arc(3, 0.1)
    array = ArrayModel(positions_m, 3e8, "cardioid", 10 * positions_m, np.array([1.0, 0, 0]), 5.0)
    measures = np.arange(28.0).reshape(7, 2, 2)
    measures[0, 0, 0] = np.nan
    return plain_bank(
        array,
        Band(2e6, 432.5e6, 433.5e6, 433e6),
        [0, 10],
        subbands=2,
        goals=Goals(half_power_deg=25, min_white_noise_gain_db=0),
        achieved=Achieved(*measures, limit=np.array([[0, 1], [2, 0]], np.uint8)),
        nulls=(Null(40, 5, 1),),
        transform=np.arange(6).reshape(2, 1, 3) * 1j,
        notes=("Too narrow at 432.75 MHz, ±10°.", "Another note."),
        wiring=Wiring(6, (4, 1, 2)),
        spec_text="# größer\n[array]\n",
    )


@pytest.fixture
def saved(full_bank, tmp_path):
    full_bank.save(tmp_path / "bank.h5")
    return tmp_path / "bank.h5"


def test_a_bank_comes_back_whole(full_bank, saved):
    np.testing.assert_equal(asdict(load_bank(saved)), asdict(full_bank))


def test_a_very_long_spec_is_kept(full_bank, saved):
    replace(full_bank, spec_text="# position\n" * 20_000).save(saved)
    assert load_bank(saved).spec_text == "# position\n" * 20_000


def test_h5py_alone_reads_it_and_checks_it_as_the_manual_says(full_bank, saved):
    digest, names = hashlib.sha256(), []
    with h5py.File(saved) as file:
        assert file.attrs["format_version"] == 1
        assert file.attrs["center_hz"] == 433e6
        for name in ("weights", "frequencies_hz", "looks_deg", "positions_m", "transform"):
            np.testing.assert_array_equal(file[name], getattr(full_bank, name))
        assert file["achieved/met"][:].tolist() == [[1, 0], [0, 1]]

        for name in sorted(set(file.attrs) - {"sha256"}):
            value = file.attrs[name]
            data = bytes(value) if isinstance(value, bytes) else np.float64(value).tobytes()
            digest.update(f"{name} {len(data)}\n".encode() + data)
        file.visit(names.append)
        for name in sorted(name for name in names if isinstance(file[name], h5py.Dataset)):
            values = file[name][:]
            shape = " ".join(map(str, values.shape))
            digest.update(f"{name} {values.dtype.str} {shape}\n".encode() + values.tobytes())
        assert digest.hexdigest() == file.attrs["sha256"].decode()


def test_no_damaged_byte_is_misread(full_bank, saved):
    whole, refusals = saved.read_bytes(), 0
    for position in range(0, len(whole), 29):
        damaged = bytearray(whole)
        damaged[position] ^= 0x10
        saved.write_bytes(damaged)
        try:
            np.testing.assert_equal(asdict(load_bank(saved)), asdict(full_bank))
        except RtbeamError:
            refusals += 1
    assert refusals > len(whole) / 29 / 2


@pytest.mark.parametrize("kept", [0, 7, 0.5, 0.99])
def test_a_cut_file_is_refused(saved, kept):
    whole = saved.read_bytes()
    saved.write_bytes(whole[: int(kept * len(whole)) if kept < 1 else kept])
    with pytest.raises(RtbeamError, match="damaged"):
        load_bank(saved)


def test_an_edited_rate_fails_the_checksum(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["sample_rate_hz"] = 4e6
    with pytest.raises(RtbeamError, match="checksum"):
        load_bank(saved)


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(RtbeamError, match=r"version 3.*Upgrade"):
        load_bank(saved)


@pytest.mark.parametrize("trick", ["link", "external", "huge"])
def test_a_bank_cannot_reach_other_files_or_claim_all_memory(saved, tmp_path, trick):
    with h5py.File(saved, "r+") as file:
        if trick == "link":
            file["extra"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/data")
        elif trick == "external":
            file.create_dataset("extra", (4,), "u1", external=[(str(tmp_path / "other"), 0, 4)])
        else:
            file.create_dataset("extra", (1 << 40,), "f8", chunks=(16,))
    with pytest.raises(RtbeamError, match=r"link|elsewhere|other file|limit"):
        load_bank(saved)


def test_a_failed_save_leaves_the_old_bank_and_no_litter(full_bank, saved):
    before = saved.read_bytes()
    unstorable = replace(full_bank, array=replace(full_bank.array, facing=np.full((3, 3), None)))
    with pytest.raises(TypeError):
        unstorable.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_weights_that_are_not_finite_never_become_a_bank(full_bank):
    with pytest.raises(RtbeamError, match="finite"):
        replace(full_bank, weights=full_bank.weights * np.nan)
