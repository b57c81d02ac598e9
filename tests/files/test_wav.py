import os
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from c3t_stream.errors import C3TError
from c3t_stream.files import open_reader
from c3t_stream.files.streams import wait_plainly

VALUES = np.arange(-500, 500, dtype="<i2") * 50
SAMPLES = VALUES / 2**15


def chunk(name, body, stated=None):
    size = struct.pack("<I", len(body) if stated is None else stated)
    return name + size + body + bytes(len(body) % 2)


def wav(values=VALUES, stated=None, before=b"", after=b"", channels=1, rate=8000):
    description = struct.pack("<HHIIHH", 1, channels, rate, 2 * rate, 2 * channels, 16)
    samples = chunk(b"data", values.tobytes(), stated)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", description) + before + samples + after)


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "sound.wav").write_bytes(data)
        return tmp_path / "sound.wav"

    return save


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb", buffering=0) as end:
        yield Path(f"/dev/fd/{reading}"), end
    os.close(reading)


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"]
)
def test_every_encoding_reads_as_in_libsndfile(tmp_path, read, stereo, kind, subtype):
    path = tmp_path / "Répétition 1.WAV"
    soundfile.write(path, stereo, 22_050, subtype, format=kind)
    samples, reader = read(path)
    np.testing.assert_array_equal(samples, soundfile.read(path, dtype="float32")[0])
    assert (reader.contents.rate, reader.contents.length) == (22_050, len(stereo))
    assert not reader.warnings


@pytest.mark.parametrize("options", [{"subtype": "IMA_ADPCM"}, {"endian": "BIG"}])
def test_compressed_and_big_endian_files(tmp_path, read, stereo, options):
    soundfile.write(tmp_path / "a.wav", stereo, 8000, **options)
    expected, _ = soundfile.read(tmp_path / "a.wav", dtype="float32")
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[0], expected)


@pytest.mark.parametrize(
    "extras",
    [
        {"before": chunk(b"JUNK", bytes(70_000)) + chunk(b"bext", b"odd")},
        {"before": chunk(b"bext", b"odd")[:-1]},
        {"after": chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"an editor"))},
        {"after": chunk(b"_PMX", bytes(99)) + chunk(b"cue ", bytes(4))},
        {"after": b"TAG" + b"a title".ljust(125, b"\0")},
    ],
)
def test_extra_chunks_are_not_samples(saved, read, extras):
    samples, reader = read(saved(wav(**extras)))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not reader.warnings


@pytest.mark.parametrize("stated", [0, 0x7FFFF000, 0x7FFFFFFF, 2**31, 2**32 - 1])
def test_the_unknown_length_that_a_pipe_leaves(saved, read, pipe, stated):
    pipe[1].write(wav(stated=stated))
    piped = open_reader(pipe[0])
    pipe[1].close()
    np.testing.assert_array_equal(np.concatenate(list(piped)), SAMPLES)
    piped.close()
    samples, reader = read(saved(wav(stated=stated)))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert not reader.warnings + piped.warnings


def test_a_stated_length_that_is_too_short(saved, read):
    samples, reader = read(saved(wav(stated=200)))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert "beyond the length" in reader.warnings[0]


def test_a_file_cut_short_gives_what_it_has(saved, read):
    samples, reader = read(saved(wav()[: 44 + 601]))
    np.testing.assert_array_equal(samples, SAMPLES[:300])
    assert "cut short: it has 300 of the 1,000" in reader.warnings[0]


@pytest.mark.parametrize("after", [b"", chunk(b"LIST", b"INFO")])
@pytest.mark.parametrize("count", [0, 1])
def test_empty_and_very_short_files(saved, read, count, after):
    samples, reader = read(saved(wav(VALUES[:count], after=after)))
    assert len(samples) == reader.contents.length == count
    assert not reader.warnings


def test_one_channel_of_several(saved, read):
    np.testing.assert_array_equal(read(saved(wav(channels=4)), "3")[0], SAMPLES[2::4])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (wav()[:30], "ends within its WAV header"),
        (wav(channels=0), "0 channels"),
        (wav(rate=0), "at 0 Hz"),
        (wav().replace(b"fmt ", b"junk"), "no format"),
        (wav().replace(b"WAVE", b"AVI "), "not WAV"),
        (wav(before=chunk(b"JUNK", b"") * 2000), "no samples in 1,000 chunks"),
        (b"<html>404</html>", "not a sound file"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_damage_is_named(saved, data, cause):
    with pytest.raises(C3TError, match=cause):
        open_reader(saved(data))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(st.dictionaries(st.integers(0, 43), st.integers(0, 255), max_size=4))
def test_any_damaged_header_is_read_or_refused(saved, read, changes):
    data = bytes(changes.get(at, byte) for at, byte in enumerate(wav()))
    with suppress(C3TError):
        samples, reader = read(saved(data))
        assert len(samples) == reader.contents.length or reader.warnings


def test_a_pipe_gives_each_item_as_soon_as_it_is_whole(pipe):
    path, end = pipe
    data = wav(stated=0, channels=2)
    end.write(data[:47])
    with open_reader(path) as reader:
        assert not reader.ready(0, wait_plainly)
        end.write(data[47:50])
        assert reader.ready(0, wait_plainly)
        np.testing.assert_array_equal(reader.read(100), [SAMPLES[:2]])
        assert not reader.ready(0, wait_plainly)
        end.close()
        assert reader.ready(0, wait_plainly)
        assert reader.read(100) is None


@pytest.mark.parametrize("data", [b"fLaC....", b"OggS....", b"\x93NUMPY", b"0.25\n-0.5\n" * 3])
def test_other_formats_on_a_pipe_are_not_taken_for_bare_samples(pipe, data):
    pipe[1].write(data)
    with pytest.raises(C3TError, match="a pipe can carry only"):
        open_reader(pipe[0])
