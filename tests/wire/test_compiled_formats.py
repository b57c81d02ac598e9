import numpy as np
import pytest

from c3t_stream.jit.kernel import compiled
from c3t_stream.sample_formats import FORMATS, Converter
from c3t_stream.wire.compiled_formats import decode, encode, format_constants


@compiled
def convert(form, encodes, source, target, size):
    if encodes:
        return encode(form, source, target, size)
    decode(form, source, target, size)
    return 0


@pytest.mark.parametrize("scale", [None, 1, 0.3, 8191.7])
def test_every_format_gives_the_bits_of_the_converter(scale):
    random = np.random.default_rng(1)
    edges = [0, -0.0, 1, -1, 0.5, 1.5, 2.5, np.nan, np.inf, -np.inf, 3e38, 1e-42]
    spread = random.normal(size=4000) * 10.0 ** random.integers(-3, 4, 4000)
    values = np.float32([*edges, *spread])
    for name in FORMATS:
        converter = Converter(name, scale)
        form, expected = format_constants(converter), converter.encode(values.view(converter.dtype))
        data = np.zeros(len(expected), np.uint8)
        clipped = convert(form, True, values.ctypes.data, data.ctypes.data, len(data))
        assert (data.tobytes(), clipped) == (expected, converter.clipped), name

        data, back = random.integers(0, 256, len(data), np.uint8), np.zeros_like(values)
        convert(form, False, data.ctypes.data, back.ctypes.data, len(data))
        np.testing.assert_array_equal(back, converter.decode(data.tobytes()).view(np.float32), name)
