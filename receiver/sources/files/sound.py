"""FLAC, Ogg, AU and the other sound files that libsndfile decodes."""

import io
from contextlib import suppress
from typing import Any, BinaryIO, cast

import numpy as np

from ...core.errors import InputError, SubbinError
from .contents import Contents, Fact, StoredStretch
from .encoding import Encoding
from .iq_detection import choose_iq_or_audio
from .names import NameFacts
from .ogg_opus import restamped
from .stores import Store

MAGICS = (
    *(b"fLaC", b"OggS\0", b".snd", b"dns.", b"RIFX", b"caff\0\1", b"riff.\x91"),
    *(b"ID3\2\0", b"ID3\3\0", b"ID3\4\0"),
)
_COMPONENTS = {
    **dict.fromkeys(("PCM_S8", "PCM_U8", "PCM_16", "ULAW", "ALAW"), "s16"),
    **dict.fromkeys(("PCM_24", "PCM_32"), "s32"),
}
_LOSSY = ("VORBIS", "OPUS", "MPEG", "GSM", "ADPCM")
_COUNTING_FRAMES = 1024
_OGG_LENGTH_ERROR_FRAMES = 16
"""How far an Ogg file may overstate its length, as some encoders do by rounding.

It is less than the shortest packet of Vorbis or Opus, so a lost packet is still noticed.
"""


def is_sound(head: bytes) -> bool:
    return head.startswith(MAGICS) or (head[:4] == b"FORM" and head[8:11] == b"AIF")


class _StoreFile(io.RawIOBase):
    def __init__(self, store: Store) -> None:
        self._store, self._offset = store, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._offset = max(0, offset + (0, self._offset, self._store.size_bytes)[whence])
        return self._offset

    def readinto(self, buffer: Any) -> int:
        # An error cannot pass through libsndfile, and shows as a file that ends early.
        with suppress(SubbinError):
            count = self._store.read_into(self._offset, memoryview(buffer))
            self._offset += count
            return count
        return 0


def _open(store: Store) -> Any:
    try:
        import soundfile
    except OSError:
        raise SubbinError(
            "Decoding sound files needs libsndfile. Run: sudo apt install libsndfile1"
        ) from None

    class Sequential(soundfile.SoundFile):
        def seekable(self) -> bool:
            """False, or soundfile would seek after every read, which upsets some decoders."""
            return False

    try:
        return Sequential(cast(BinaryIO, _StoreFile(store)))
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"it cannot be decoded: {error.error_string.rstrip('.')}. Convert it to plain WAV"
        ) from None


class DecodedStore(Store):
    """A sound file's frames, as plain little-endian values."""

    def __init__(self, file: Store) -> None:
        self._file = file
        self._sound = sound = _open(file)
        self._frame = 0
        self.encoding = Encoding.named("r" + _COMPONENTS.get(sound.subtype, "f32"))
        self.kind, self.subtype = sound.format, sound.subtype
        self.channels, self.rate_hz, self.stated_frames = (
            sound.channels, float(sound.samplerate), sound.frames
        )  # fmt: skip
        self._frame_bytes = self.channels * self.encoding.component_bytes
        self.frames = self.stated_frames
        if not self.frames or not len(self._decode(self.frames - 1, 1)):
            self.frames = self._count_frames()
        self.size_bytes = self.frames * self._frame_bytes

    def read_into(self, offset: int, target: memoryview) -> int:
        first, skip = divmod(offset, self._frame_bytes)
        count = min(-(-(skip + len(target)) // self._frame_bytes), self.frames - first)
        frames = self._decode(first, max(0, count))
        unread = self.frames - first - len(frames)
        if self.kind == "OGG" and len(frames) < count and unread <= _OGG_LENGTH_ERROR_FRAMES:
            frames = np.pad(frames, ((0, count - len(frames)), (0, 0)))
        if len(frames) < count:
            at_s = (first + len(frames)) / self.rate_hz
            raise InputError(f"the {self.kind} file is damaged near {at_s:.1f} s. Read up to there")
        stored = frames.astype(self.encoding.stored_dtype).tobytes()[skip : skip + len(target)]
        target[: len(stored)] = stored
        return len(stored)

    def close(self) -> None:
        if self._sound is not None:
            self._sound.close()
            self._sound = None
        self._file.close()

    def _decode(self, first: int, count: int) -> np.ndarray:
        """Decode `count` frames from `first`, or fewer where the file ends or is damaged."""
        dtype = self.encoding.stored_dtype.name
        if self._sound is None:
            self._sound, self._frame = _open(self._file), 0
        try:
            if first != self._frame:
                self._sound.seek(first)
            frames = self._sound.read(count, dtype, always_2d=True)
        except RuntimeError:
            self.close()  # A decoder that has failed stays failed.
            return np.empty((0, self.channels), dtype)
        self._frame = first + len(frames)
        return frames

    def _count_frames(self) -> int:
        """Count frames by decoding, for a file that is cut short or states no length."""
        self.close()
        frames = 0
        while count := len(self._decode(frames, _COUNTING_FRAMES)):
            frames += count
        return frames


def _decoded(file: Store) -> tuple[DecodedStore, bool]:
    """Also whether the file had to be mended first."""
    try:
        return DecodedStore(file), False
    except InputError:
        if not (mended := restamped(file)):
            raise
    file.close()
    return DecodedStore(mended), True


def read_sound(file: Store, name: NameFacts, channel: int | None) -> Contents:
    if not file.random_access:
        raise InputError(
            "it is encoded sound, which is read only from a file. Give the file, or decode it "
            "on the way, as in: sox FILE -t wav - | subbin measure -"
        )
    store, is_mended = _decoded(file)
    origin = f"the {store.kind} header"
    contents = Contents(
        container=store.kind,
        store=store,
        stretches=[StoredStretch(0, store.size_bytes)],
        values_per_frame=store.channels,
        rate_hz=Fact(store.rate_hz, origin, 1.0),
    )
    if store.frames < store.stated_frames < 2**62:
        contents.warnings.append(
            f"it is cut short: {store.frames} of {store.stated_frames} samples are there"
        )
    if is_mended:
        contents.warnings.append("its time stamps are wrong, so its samples were counted instead")
    if any(codec in store.subtype for codec in _LOSSY):
        contents.warnings.append(
            f"its coding, {store.subtype}, is lossy. That can drop weak signals and add false "
            "ones, and sigma_hz does not allow for it"
        )
    choose_iq_or_audio(contents, store.encoding, origin, name, channel)
    return contents
