"""Mends Ogg Opus whose pages are stamped by a clock, as VLC's are, which libsndfile refuses.

A page's stamp must count the samples up to its end. Each packet's first byte says how many it has.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .stores import MemoryStore, Store

MOST_BYTES = 2**29
"""The file is mended in memory. So much holds nine hours at 128 kbit/s."""

_HEADER = struct.Struct("<4sBBqIIIB")
_LAST_PAGE = 4
_HEADER_PACKETS = 2
_FULL_SEGMENT = 255
"""A packet goes on after a segment of this length."""
# RFC 6716, section 3.1: the samples in a frame at 48 kS/s, for each of the 32 configurations.
_FRAME_SAMPLES = (480, 960, 1920, 2880) * 3 + (480, 960) * 2 + (120, 240, 480, 960) * 4
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    flags: int
    serial: int
    sequence: int
    segments: bytes
    """The length of each."""
    body: bytes

    def stamped(self, samples: int, is_last: bool) -> bytes:
        flags, count = self.flags | _LAST_PAGE * is_last, len(self.segments)

        def packed(checksum: int) -> bytes:
            fields = b"OggS", 0, flags, samples, self.serial, self.sequence, checksum, count
            return _HEADER.pack(*fields) + self.segments + self.body

        return packed(_checksum(packed(0)))


def restamped(file: Store) -> Store | None:
    """The same packets with true stamps. None unless the file is one unbroken stream of Opus."""
    if file.size_bytes > MOST_BYTES or file.read(_HEADER.size + 1, 8) != b"OpusHead":
        return None
    pages = [page for page in _pages(file.read(0, file.size_bytes)) if page.body]
    # Counting across a lost page would misplace all that follows it.
    if not pages or any(page.sequence != at for at, page in enumerate(pages)):
        return None
    mended, packet, packets, samples = [], b"", 0, 0
    for page in pages:
        start, before = 0, packets
        for length in page.segments:
            packet, start = packet + page.body[start : start + length], start + length
            if length < _FULL_SEGMENT:
                samples += _samples_in(packet) if packets >= _HEADER_PACKETS else 0
                packet, packets = b"", packets + 1
        mended.append(page.stamped(samples if packets > before else -1, page is pages[-1]))
    return MemoryStore(b"".join(mended))


def _pages(stored: bytes) -> Iterator[_Page]:
    """Up to the end of the file, or to the first page that is damaged."""
    start = 0
    while start + _HEADER.size <= len(stored):
        _, _, flags, stamp, serial, sequence, _, count = _HEADER.unpack_from(stored, start)
        body = start + _HEADER.size + count
        segments = stored[body - count : body]
        end = body + sum(segments)
        page = _Page(flags, serial, sequence, segments, stored[body:end])
        if page.stamped(stamp, is_last=False) != stored[start:end]:
            # A file that was cut off is read up to there. Other damage must not be hidden.
            yield from () if end > len(stored) else (page._replace(sequence=-1),)
            return
        yield page
        start = end


def _samples_in(packet: bytes) -> int:
    if not packet:
        return 0
    code = packet[0] & 3
    frames = (1, 2, 2)[code] if code < 3 else sum(packet[1:2]) & 63
    return frames * _FRAME_SAMPLES[packet[0] >> 3]


def _checksum(page: bytes) -> int:
    """Ogg's CRC is zlib's, with the bits in the other order and nothing inverted."""
    crc = zlib.crc32(page.translate(_REVERSED_BITS), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int(f"{crc:032b}"[::-1], 2)
