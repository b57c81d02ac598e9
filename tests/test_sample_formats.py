import struct

import numpy as np
import pytest

from c3t_stream.errors import C3TError
from c3t_stream.sample_formats import FORMATS, Converter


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


@pytest.mark.parametrize("scale", [None, 8192])
@pytest.mark.parametrize("name", FORMATS)
def test_values_come_back_to_within_half_a_step(name, scale):
    converter = Converter(name, scale)
    parts = np.random.default_rng(0).uniform(-1, 1, 100).astype(np.float32)
    data = converter.encode(parts.view(converter.dtype))
    back = converter.decode(b"odd" + data, offset=3)
    assert back.dtype == converter.dtype and back.flags.aligned and back.flags.writeable
    step = 1 / converter.scale if "s16" in name else 0
    np.testing.assert_allclose(back.view(np.float32), parts, rtol=0, atol=0.51 * step)


def test_misuse_is_named():
    with pytest.raises(C3TError, match="did you mean 'cf32'"):
        Converter("cf64_32")
    with pytest.raises(C3TError, match="6 bytes are not a whole number of f32"):
        Converter().decode(bytes(6))
    with pytest.raises(C3TError, match="these are complex"):
        Converter("s16").encode(np.ones(2, np.complex64))
