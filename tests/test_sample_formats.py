import struct

import numpy as np
import pytest

from c3t_stream import RawFileSink, UDPSource
from c3t_stream.errors import C3TError
from c3t_stream.sample_formats import FORMATS, Converter, format_name


def test_16_bits_round_saturate_and_count():
    converter = Converter("s16", scale=1000)
    values = np.array([0.0016, -1, 32.767, 33, -32.768, -1e38, np.nan, np.inf], np.float32)
    expected = (2, -1000, 32767, 32767, -32768, -32768, 0, 32767)
    assert struct.unpack("<8h", converter.encode(values)) == expected
    assert converter.clipped == 4


def test_iq_is_scaled_as_real_values_are():
    values = np.array([0.25, -0.5, 1, 2], np.float32)
    for real, iq in (("s16", "cs16"), ("f32", "cf32")):
        assert Converter(real, 4).encode(values) == Converter(iq, 4).encode(values.view("c8"))


@pytest.mark.parametrize("scale", [None, 64])
@pytest.mark.parametrize("name", FORMATS)
def test_values_come_back_to_within_half_a_step(name, scale):
    converter = Converter(name, scale)
    parts = np.random.default_rng(0).uniform(-1, 1, 100).astype(np.float32)
    data = converter.encode(parts.view(converter.dtype))
    back = converter.decode(b"odd" + data, offset=3)
    assert back.dtype == converter.dtype and back.flags.aligned and back.flags.writeable
    step = 0 if "f" in name else 1 / converter.scale
    np.testing.assert_allclose(back.view(np.float32), parts, rtol=0, atol=0.51 * step)


def test_misuse_is_named():
    with pytest.raises(C3TError, match="unknown format 'cf64_32'; the choices"):
        Converter("cf64_32")
    with pytest.raises(C3TError, match="6 bytes are not a whole number of f32"):
        Converter().decode(bytes(6))
    with pytest.raises(C3TError, match="these are complex"):
        Converter("s16").encode(np.ones(2, np.complex64))


@pytest.mark.parametrize(
    ("name", "layout", "numbers"),
    [
        ("s8", "5b", (0, 127, -127, 127, 0)),
        ("u8", "5B", (128, 255, 1, 255, 128)),
        ("s16_be", ">5h", (0, 32767, -32767, 32767, 0)),
        ("u16", "<5H", (32768, 65535, 1, 65535, 32768)),
        ("s32", "<5i", (0, 2**31 - 1, 1 - 2**31, 2**31 - 1, 0)),
        ("u32_be", ">5I", (2**31, 2**32 - 1, 1, 2**32 - 1, 2**31)),
    ],
)
def test_whole_numbers_as_struct_reads_them(name, layout, numbers):
    converter = Converter(name)
    data = converter.encode(np.array([0, 1, -1, 1.5, np.nan], np.float32))
    assert (struct.unpack(layout, data), converter.clipped) == (numbers, 2)
    assert converter.decode(data).tolist() == [0, 1, -1, 1, 0]


@pytest.mark.parametrize(("name", "layout"), [("cf32_be", ">2f"), ("cf64", "<2d")])
def test_floats_as_struct_reads_them(name, layout):
    assert Converter(name).decode(struct.pack(layout, 0.5, -3)).tolist() == [0.5 - 3j]


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("s16", "S16_LE s16le ri16_le int16 i16"),
        ("s16_be", "S16_BE s16be ri16_be int16-be"),
        ("cs16", "sc16 ci16_le"),
        ("cf32", "fc32 complex64 cf32_le"),
        ("u8", "U8 ru8 uint8 u8_be"),
    ],
)
def test_other_programs_spellings(name, spellings):
    assert {format_name(each) for each in spellings.split()} == {name}
    assert {RawFileSink("x", format=each).format for each in spellings.split()} == {name}


@pytest.mark.parametrize("name", ["s24_be", "s16_b", "s16_be_le", "cs61_be", "f16", "", 16])
def test_no_near_miss_is_suggested(name):
    with pytest.raises(C3TError, match="the choices are f32, f64"):
        UDPSource("udp://127.0.0.1:5000", format=name)


def test_the_table_is_that_of_sigmf():
    from sigmf.sigmffile import dtype_info

    for each in FORMATS.values():
        known = dtype_info(each.sigmf)
        assert (known["component_dtype"], known["is_complex"]) == (each.part, each.is_complex)
