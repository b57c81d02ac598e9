"""`Converter` for compiled code. A test holds the two to the same bits in every format."""

from typing import Any

import numpy as np
from numba import carray
from numba.extending import register_jitable

from c3t_stream.jit.intrinsics import copy_bytes, pointer
from c3t_stream.jit.state import State
from c3t_stream.sample_formats import Converter


def format_constants(converter: Converter) -> State:
    part = converter.format.part
    exact = np.promote_types(part, np.float32).type
    return State(
        as_is=bool(converter.as_is),
        size=part.itemsize,
        is_big_endian=part.byteorder == ">",
        is_float=part.kind == "f",
        is_signed=part.kind == "i",
        rounds_to_float32=exact is np.float32,
        scale=float(exact(converter.scale)),
        zero=converter.format.zero,
        half_range=converter.format.half_range,
    )


@register_jitable(fastmath=False)
def decode(form: Any, source: int, target: int, size: int) -> None:
    """Turn `size` bytes at the address `source` into float32 values at `target`."""
    if form.as_is:
        copy_bytes(target, source, size)
        return
    data = carray(pointer(source), (size // form.size, form.size), np.uint8)
    values = carray(pointer(target), len(data), np.float32)
    last, scale = form.size - 1, form.scale
    for k in range(len(data)):
        bits: Any = 0
        for byte in range(last + 1):
            bits = bits << 8 | np.int64(data[k, byte if form.is_big_endian else last - byte])
        if not form.is_float:
            is_negative = form.is_signed and bits >= form.half_range
            number = np.float64(bits - (2 * form.half_range if is_negative else form.zero))
        elif form.size == 4:
            number = np.float64(np.int32(bits).view(np.float32))
        else:
            number = np.int64(bits).view(np.float64)
        values[k] = number / scale


@register_jitable(fastmath=False)
def encode(form: Any, source: int, target: int, size: int) -> int:
    """Turn float32 values at `source` into `size` bytes at `target`. Return how many clipped."""
    if form.as_is:
        copy_bytes(target, source, size)
        return 0
    data = carray(pointer(target), (size // form.size, form.size), np.uint8)
    values = carray(pointer(source), len(data), np.float32)
    last, scale, clipped = form.size - 1, form.scale, 0
    for k in range(len(data)):
        number = np.float64(values[k]) * scale
        if form.rounds_to_float32:
            number = np.float64(np.float32(number))
        if not form.is_float:
            whole = np.rint(number)
            kept = (
                0.0 if np.isnan(whole) else min(max(whole, -form.half_range), form.half_range - 1)
            )
            clipped += kept != whole
            bits = np.int64(kept) + form.zero
        elif form.size == 4:
            bits = np.int64(np.float32(number).view(np.int32))
        else:
            bits = np.float64(number).view(np.int64)
        for byte in range(last + 1):
            data[k, last - byte if form.is_big_endian else byte] = bits >> 8 * byte & 0xFF
    return clipped
