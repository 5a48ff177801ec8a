"""Judges from the bytes themselves whether samples are of the stated type.

The right type describes a signal in the fewest bits: every wrong one turns it into something
closer to full-scale white noise. Only a wide margin counts, so that a right file is left alone.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .encoding import Encoding
from .finite import LARGEST

_CANDIDATES = ("cu8", "cs8", "cs16", "cu16", "cf32", "cf64", "cs16_be", "cf32_be")
_MARGIN_BITS_PER_BYTE = 0.75
_FFT_SIZE = 64
_LEAST_BYTES = 2048
_SMALLEST = 1e-30
_FOREIGN = {
    b"\x89PNG\r\n": "a PNG image",
    b"\xff\xd8\xff\xe0\x00\x10": "a JPEG image",
    b"\xff\xd8\xff\xe1": "a JPEG image",
    b"GIF89a": "a GIF image",
    b"%PDF-": "a PDF document",
    b"\x7fELF": "a program",
    b"\x89HDF\r\n": "an HDF5 file",
    b"fLaC": "FLAC audio. Convert it to WAV",
    b"OggS\x00": "Ogg audio. Convert it to WAV",
    b"ID3\x03": "MP3 audio. Convert it to WAV",
    b"ID3\x04": "MP3 audio. Convert it to WAV",
    b"RIFX": "a big-endian WAV file. Convert it to an ordinary one",
    b"PK\x03\x04": "a zip archive. Unpack it first",
    b"\x1f\x8b\x08\x00": "compressed with gzip. Unpack it, or pipe it in through zcat",
    b"\x1f\x8b\x08\x08": "compressed with gzip. Unpack it, or pipe it in through zcat",
    b"\xfd7zXZ\x00": "compressed with xz. Unpack it, or pipe it in through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or pipe it in through zstdcat",
    b"BZh91AY": "compressed with bzip2. Unpack it, or pipe it in through bzcat",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the recording with git lfs pull",
}


def refuse_foreign(head: bytes) -> None:
    """Raise InputError if a file's first bytes show it to be something other than samples."""
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"it holds no plain samples: it is {kind}")
    text = head.removeprefix(b"\xef\xbb\xbf").decode(errors="replace").removesuffix("\ufffd")
    printable = re.fullmatch(r"[^\x00-\x08\x0b-\x0c\x0e-\x1f\x7f\ufffd]{8,}", text)
    if printable and re.search(r"[ \n,]", text) and len(set(text)) > 4:
        raise InputError("it holds text, not samples. Check that it is the right file")


def check_type(runs: Sequence[bytes], stated: Encoding) -> str | None:
    """A warning if the samples plainly are another type. Floats that are no numbers are refused."""
    runs = _telling(runs)
    if stated.is_float:
        if not runs or not _is_garbage(stated.values(b"".join(runs))):
            return None
        likely = likely_type(runs)
        cure = f"They look like {likely}: give --iq-format {likely}" if likely else None
        raise InputError(f"its samples are not {stated.name}. {cure or 'Give --iq-format'}")
    if stated.component_bytes > 2 or (likely := likely_type(runs)) is None:
        return None
    other = Encoding.named(likely)
    if _bits_per_byte(runs, stated) - _bits_per_byte(runs, other) < _MARGIN_BITS_PER_BYTE:
        return None
    likely = stated.name[0] + other.component
    return (
        f"its samples look like {likely}, not {stated.name}, and the readings would then be "
        f"wrong. Try --iq-format {likely}"
    )


def likely_type(runs: Sequence[bytes]) -> str | None:
    """The type that makes the samples look like a signal, if any does."""
    runs = _telling(runs)
    if not runs:
        return None
    encodings = [Encoding.named(name) for name in _CANDIDATES]
    bits = {e.name: _bits_per_byte(runs, e) for e in encodings if _is_natural(runs, e)}
    best = min(bits, key=lambda name: bits[name], default=None)
    return best if best and bits[best] < 7.5 else None


def _telling(runs: Sequence[bytes]) -> list[bytes]:
    """Without runs that are short or that repeat one sample: those fit any type."""
    runs = [run[: len(run) // 16 * 16] for run in runs]
    return [run for run in runs if len(run) >= _LEAST_BYTES and run[16:] != run[:-16]]


def _is_garbage(values: np.ndarray) -> bool:
    """Integers read as floats are huge, tiny or NaN. A true recording has at most runs of NaN."""
    with np.errstate(all="ignore"):
        sizes = np.abs(values[values != 0])
        finite = sizes[np.isfinite(sizes)]
        if len(finite) < 64:
            return False
        tiny, huge = np.mean(finite < _SMALLEST), np.mean(finite > LARGEST)
    return bool(tiny > 0.99 or (huge > 0.05 and len(np.unique(finite[finite > LARGEST])) > 8))


def _is_natural(runs: Sequence[bytes], encoding: Encoding) -> bool:
    """Whether the values spread about zero as a signal's do, on both I and Q."""
    with np.errstate(all="ignore"):
        values = encoding.values(b"".join(runs)).astype(np.float64) - encoding.zero
    if encoding.is_float:
        values = values[np.isfinite(values) & (values != 0)]
        exponents = np.unique(np.frexp(values)[1])
        return len(exponents) >= 6 and not np.any(np.abs(values) > LARGEST)
    spreads = values.reshape(-1, 2).std(axis=0)
    if spreads.min() <= spreads.max() / 2 or abs(values.mean()) > 3 + spreads.max():
        return False
    # A clipped signal, read with the wrong sign, is a spike at zero on a flat pedestal.
    sizes = np.abs(values[np.abs(values) > 1.5]) / encoding.full_scale
    if len(sizes) < 0.02 * len(values):
        return False
    inner, outer = np.mean(sizes < 0.25), np.mean(sizes > 0.75)
    passes_zero = np.mean(sizes < max(sizes.mean() / 3, 3 / encoding.full_scale)) > 0.02
    return bool(passes_zero and (inner > 4 * outer or np.mean(np.abs(values) <= 1.5) < 0.03))


def _bits_per_byte(runs: Sequence[bytes], encoding: Encoding) -> float:
    """What a Gaussian model with each run's own spectrum needs to store the values exactly."""
    window = np.hanning(_FFT_SIZE + 2)[1:-1]
    window /= np.sqrt(2 * np.sum(window**2))
    bits = []
    for run in runs:
        with np.errstate(all="ignore"):
            stored = np.nan_to_num(encoding.values(run), posinf=0, neginf=0)
            values = stored.astype(np.float64) - encoding.zero
            steps = np.spacing(np.abs(stored[stored != 0])) if encoding.is_float else np.ones(1)
        if not len(steps):
            continue
        samples = values.view(np.complex128)
        blocks = samples[: len(samples) // _FFT_SIZE * _FFT_SIZE].reshape(-1, _FFT_SIZE)
        variances = np.mean(np.abs(np.fft.fft(blocks * window)) ** 2, axis=0)
        step = 2 ** np.mean(np.log2(steps.astype(np.float64)))
        bits.append(np.mean(np.log2(1 + 2 * np.pi * np.e * (np.sqrt(variances) / step) ** 2)) / 2)
    return float(np.mean(bits)) / encoding.component_bytes if bits else 8.0
