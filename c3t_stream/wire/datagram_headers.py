"""GNU Radio's headers of a datagram, and telling from the first datagrams which one a peer uses."""

import struct
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numba import carray
from numba.extending import register_jitable

from c3t_stream.errors import C3TError
from c3t_stream.jit.intrinsics import pointer

NUMBER = struct.Struct("<Q")  # It counts from 1.
# The number, and the size of the whole datagram. GNU Radio leaves stray bytes in the padding.
NUMBER_AND_SIZE = struct.Struct("<QH6x")
_LONG_HEADER = NUMBER_AND_SIZE.size

HIGHEST_NUMBER = 2**48  # Nine years of a million datagrams a second.
ENOUGH = 8  # The datagrams after which the header is taken to be right.

_SMALLEST_NORMAL_FLOAT = 2**23  # Its bits, read as a number.
_HEADERS = {
    0: ("no header", "set numbered and sized to false"),
    NUMBER.size: ("a sequence number", "set numbered to true, and sized to false"),
    NUMBER_AND_SIZE.size: ("a sequence number and a size", "set sized to true"),
}


class WrongHeader(C3TError):
    """The two ends are set differently, so no later datagram can be read either."""

    def __init__(self, theirs: int, ours: int) -> None:
        (sent, remedy), (expected, _) = _HEADERS[theirs], _HEADERS[ours]
        super().__init__(
            f"the UDP header type differs between the ends: the peer's datagrams begin with "
            f"{sent}, and here they are to begin with {expected}; {remedy}"
        )


def header_size(numbered: bool, sized: bool) -> int:
    return NUMBER_AND_SIZE.size if sized else NUMBER.size * numbered


def pack(header: int, number: int, payload: bytes) -> bytes:
    """A datagram with a header of `header` bytes."""
    if header == NUMBER_AND_SIZE.size:
        return NUMBER_AND_SIZE.pack(number, header + len(payload)) + payload
    return NUMBER.pack(number) + payload if header else payload


@register_jitable
def write_header(address: int, header: int, number: int, size: int) -> None:
    """The header of `pack`, for compiled code."""
    words = carray(pointer(address), 2, np.int64)
    if header:
        words[0] = number
    if header == _LONG_HEADER:
        words[1] = size


@register_jitable
def plain_number(address: int, header: int, size: int) -> int:
    """For compiled code: the number in a sound header, and else a negative one."""
    words = carray(pointer(address), 2, np.int64)
    return words[0] if header < _LONG_HEADER or words[1] & 0xFFFF == size else -1


def states_its_size(datagram: bytes) -> bool:
    size = len(datagram)
    return size > NUMBER_AND_SIZE.size and NUMBER_AND_SIZE.unpack_from(datagram)[1] == size


def check_header(first: Sequence[bytes], ours: int, floats: bool, no_more: bool) -> None:
    """Raise if the `first` datagrams show that the peer's header has another size than `ours`.

    Float32 values hardly ever look like a header. Whole numbers can, and so it takes more of them.
    """
    numbers = [NUMBER.unpack_from(each)[0] for each in first if len(each) > NUMBER.size]
    if not numbers:
        return
    steps = [b - a for a, b in pairwise(numbers[-3:])]
    is_numbered = (steps == [1, 1] and numbers[-1] < HIGHEST_NUMBER) or (
        floats and all(0 < number < _SMALLEST_NORMAL_FLOAT for number in numbers)
    )
    needed = 3 if not floats else 1 if no_more else 2
    is_sized = all(map(states_its_size, first))
    if not ours and is_numbered:
        raise WrongHeader(NUMBER_AND_SIZE.size if is_sized else NUMBER.size, ours)
    if ours == NUMBER.size and is_sized and len(first) >= needed:
        raise WrongHeader(NUMBER_AND_SIZE.size, ours)
    if ours == NUMBER_AND_SIZE.size and not states_its_size(first[0]):
        raise WrongHeader(NUMBER.size if 0 < numbers[0] < HIGHEST_NUMBER else 0, ours)
