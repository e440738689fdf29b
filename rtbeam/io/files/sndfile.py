"""FLAC, and the other sound files that libsndfile reads."""

import logging
import os
from pathlib import Path

import numpy as np
import soundfile

from rtbeam.errors import RtbeamError
from rtbeam.io.files.datatype import Datatype, as_stored
from rtbeam.io.files.labels import Labels, as_comment
from rtbeam.io.files.recording import Recording, warn
from rtbeam.io.files.writing import FileSink
from rtbeam.io.options import SourceOptions
from rtbeam.model.counts import as_floats
from rtbeam.model.types import Samples
from rtbeam.wording import option

log = logging.getLogger(__name__)

MAX_FLAC_CHANNELS = 8
MAX_FLAC_RATE_HZ = 655_350

_UNKNOWN_LENGTH = 1 << 62
_SKIP_SAMPLES = 4096
_HEADERLESS_SUFFIXES = (".raw", ".au", ".snd", ".vox", ".vox6", ".vox8", ".gsm")
_LOSSY_TYPES = ("VORBIS", "OPUS", "MPEG")
_SEEKABLE_TYPES = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_PCM_TYPES = {"PCM_16": "int16", "PCM_24": "int32"}


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Or else soundfile seeks after every read, which makes FLAC decode a frame twice."""
        return False


def is_sound(path: Path) -> bool:
    """Whether libsndfile knows a file by its header. Bare samples often pass for MP3's frames."""
    with path.open("rb") as file:
        if file.read(1) == b"\xff":
            return False
    try:
        with _open(path):
            return True
    except RtbeamError:
        return False


class SoundRecording(Recording):
    def __init__(self, path: Path, options: SourceOptions) -> None:
        self._path = path
        self._file = file = _open(path)
        # An MP3 file's length is only an estimate, unless its encoder has stated it.
        is_known = file.frames < _UNKNOWN_LENGTH and file.format != "MP3"
        length = file.frames if is_known else _count_frames(path)
        super().__init__(str(path), file.channels, False, length)
        self.labels = Labels.from_comment(file.comment, float(file.samplerate))
        self._position = 0
        if "(should be" in file.extra_info:  # libsndfile mends sizes, and only logs it.
            warn(f"{path} is not the size that its header states; it may be truncated.")
        if file.subtype.startswith(_LOSSY_TYPES):
            log.info("%s is lossy, which blurs the phases between its channels.", path)

    def read(self, first: int, count: int) -> Samples:
        try:
            if first != self._position:
                self._move_to(first)
            samples = self._file.read(
                count, _PCM_TYPES.get(self._file.subtype, "float32"), always_2d=True
            )
        except soundfile.LibsndfileError:
            samples = ()
        if len(samples) < count:
            raise RtbeamError(
                f"{self.name} is damaged or truncated soon after "
                f"{first / self._file.samplerate:g} s. "
                f"Read up to there with {option('duration_s')}."
            )
        self._position = first + count
        return as_stored(samples)

    def close(self) -> None:
        self._file.close()

    def _move_to(self, first: int) -> None:
        """Some codecs cannot seek, and lossy ones land only near the samples that reading gives."""
        if self._file.subtype.startswith(_SEEKABLE_TYPES):
            self._file.seek(first)
            return
        if first < self._position:
            self._file.close()
            self._file, self._position = _open(self._path), 0
        for at in range(self._position, first, _SKIP_SAMPLES):
            self._file.read(min(_SKIP_SAMPLES, first - at), "float32")


def _open(path: Path) -> _Decoder:
    try:
        if path.suffix.lower() in _HEADERLESS_SUFFIXES:
            # Given the name, libsndfile would take bare samples for 8 kHz telephone speech.
            return _Decoder(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
        return _Decoder(path)
    except soundfile.LibsndfileError as error:
        raise RtbeamError(f"Cannot read {path}: {error.error_string}") from None


def _count_frames(path: Path) -> int:
    """Decode a file that states no length: one written to a pipe, or never finished."""
    length = 0
    with _open(path) as file:
        try:
            while count := len(file.read(1024, "int16")):
                length += count
        except soundfile.LibsndfileError:
            warn(f"{path} is unfinished or damaged; reading its first {length:,} samples.")
    return length


class FlacSink(FileSink):
    title = "FLAC"
    sample_types = ("i24", "i16")
    holds_complex = False

    def begin(self) -> None:
        if self.info.channels > MAX_FLAC_CHANNELS:
            raise self.refuse(f"{self.info.channels} channels; its limit is {MAX_FLAC_CHANNELS}")
        rate_hz = self.whole_rate_hz(MAX_FLAC_RATE_HZ)
        if rate_hz > 0xFFFF and rate_hz % 10:
            raise self.refuse(f"a sample rate of {rate_hz} Hz; one so high must end in 0")
        subtype = f"PCM_{self.datatype.bits}"
        self._file = soundfile.SoundFile(
            self.partial, "x", rate_hz, self.info.channels, subtype, format="FLAC"
        )
        self.date()

    def date(self) -> None:
        self._file.comment = as_comment(self.info, self.start_ns)

    def append(self, samples: Samples) -> None:
        # libsndfile's own conversion scales by 2ⁿ − 1, which would not read back as written.
        rounded = as_floats(self.datatype.decode(self.datatype.encode(samples)))
        steps = Datatype("i", 32).encode(rounded).view(np.dtype("<i4"))
        try:
            self._file.write(steps.reshape(samples.shape))
        except AssertionError:  # How soundfile reports a short write.
            raise OSError("the disk is full, or has failed") from None

    def release(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def finish(self) -> None:
        """libsndfile reports no failure to write the last frames, so look for them."""
        if not self.length:
            self.discard()
            warn(
                f"There were no samples, and FLAC cannot hold none, so {self.name} is not written."
            )
            return
        with soundfile.SoundFile(self.partial) as written:
            written.seek(self.length - 1)
            if len(written.read()) != 1:
                raise OSError("the disk is full, or has failed")
        super().finish()
