import numpy as np
import pytest
import soundfile

from subbin.receiver import InputError, Settings
from subbin.receiver.sources.files.opener import open_file
from tests.receiver.sources.files.makers import RATE_HZ, SIGNAL, drain, replay, save

AUDIO = np.tile(SIGNAL.real, 4)


def write(path, samples=AUDIO, subtype=None):
    soundfile.write(path, samples, RATE_HZ, subtype)
    return path


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        *[("a.flac", "PCM_16"), ("a.flac", "PCM_24"), ("a.au", "ULAW"), ("a.au", "FLOAT")],
        *[("a.ogg", "VORBIS"), ("a.aiff", "PCM_16"), ("a.wav", "IMA_ADPCM"), ("a.mp3", None)],
    ],
)
def test_gives_what_one_whole_read_gives(tmp_path, caplog, name, subtype):
    path = write(tmp_path / name, subtype=subtype)
    got = replay(path, 777)
    assert got.info.rate_hz == RATE_HZ
    np.testing.assert_allclose(got.samples, soundfile.read(path)[0], atol=1e-6)
    assert ("lossy" in caplog.text) == (subtype in ("VORBIS", "IMA_ADPCM", None))


def test_stereo_flac_is_iq_whatever_it_is_called_and_seeks(tmp_path):
    flac = write(tmp_path / "a.flac", SIGNAL.view(np.float32).reshape(-1, 2)).read_bytes()
    source = open_file(str(save(tmp_path, "a.bin", flac)), Settings())
    assert source.seek(10_001)
    np.testing.assert_allclose(drain(source).samples, SIGNAL[10_001:], atol=1e-4)
    source.close()


@pytest.mark.parametrize("fault", ["cut short", "no length"])
def test_an_unfinished_flac_is_read_as_far_as_it_goes(tmp_path, caplog, fault):
    flac = bytearray(write(tmp_path / "a.flac").read_bytes())
    if fault == "cut short":
        del flac[len(flac) * 3 // 4 :]
    else:
        flac[22:26] = bytes(4)  # As an encoder leaves it in a pipe.
    got = replay(save(tmp_path, "a.flac", flac)).samples
    assert len(got) > 0.65 * len(AUDIO) if fault == "cut short" else len(got) == len(AUDIO)
    np.testing.assert_allclose(got, AUDIO[: len(got)], atol=1e-4)
    assert ("cut short" in caplog.text) == (fault == "cut short")


def test_damage_is_refused_and_never_closed_up(tmp_path):
    flac = bytearray(write(tmp_path / "a.flac").read_bytes())
    with pytest.raises(InputError, match="cannot be decoded"):
        replay(save(tmp_path, "b.flac", b"fLaC" + bytes(999)))
    flac[50_000:60_000] = bytes(10_000)
    with pytest.raises(InputError, match="damaged near"):
        replay(save(tmp_path, "a.flac", flac))


def ogg_pages(stored):
    return [bytearray(b"OggS" + page) for page in stored.split(b"OggS")[1:]]


def sealed(page):
    """With its checksum, as RFC 3533 defines it."""
    page[22:26], crc = bytes(4), 0
    for byte in page:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    page[22:26] = crc.to_bytes(4, "little")
    return page


def test_an_ogg_may_overstate_its_length_by_a_sample_but_not_lose_a_page(tmp_path):
    pages = ogg_pages(write(tmp_path / "a.ogg", np.tile(AUDIO, 4)).read_bytes())
    whole = soundfile.read(tmp_path / "a.ogg")[0]
    with pytest.raises(InputError, match="damaged"):
        replay(save(tmp_path, "hole.ogg", b"".join(pages[:4] + pages[5:])))
    for page in pages[3:]:
        page[6:14] = (int.from_bytes(page[6:14], "little") + 1).to_bytes(8, "little")
    path = save(tmp_path, "long.ogg", b"".join(map(sealed, pages)))
    assert soundfile.info(path).frames == len(soundfile.read(path)[0]) + 1
    np.testing.assert_allclose(replay(path).samples, [*whole, 0], atol=1e-6)


def stamped_by_a_clock(tmp_path):
    """The pages of an Opus file with stamps that are a little early, and the file as it was."""
    soundfile.write(path := tmp_path / "true.opus", np.tile(AUDIO, 8), 48_000, "OPUS", format="OGG")
    pages = ogg_pages(path.read_bytes())
    for page in pages[2:]:
        page[6:14] = (int.from_bytes(page[6:14], "little") - 348).to_bytes(8, "little")
    return [sealed(page) for page in pages], soundfile.read(path)[0]


def test_opus_with_wrong_time_stamps_gives_the_same_samples(tmp_path, caplog):
    pages, whole = stamped_by_a_clock(tmp_path)
    samples = replay(save(tmp_path, "clock.ogg", b"".join(pages))).samples
    np.testing.assert_allclose(samples[: len(whole)], whole, atol=1e-6)
    assert len(samples) < len(whole) + 960  # The last packet's padding is no longer marked.
    assert "time stamps are wrong" in caplog.text


@pytest.mark.parametrize("lost", ["a page", "a byte"])
def test_opus_is_not_counted_across_damage(tmp_path, lost):
    pages, _ = stamped_by_a_clock(tmp_path)
    if lost == "a page":
        del pages[3]
    else:
        pages[3][-9] ^= 1
    with pytest.raises(InputError, match="cannot be decoded"):
        replay(save(tmp_path, "clock.ogg", b"".join(pages)))
