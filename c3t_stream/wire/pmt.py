"""GNU Radio's polymorphic types (PMT), the values of stream tags, to and from bytes.

| PMT                    | Python                         |
|------------------------|--------------------------------|
| boolean, null          | bool, None                     |
| symbol                 | str                            |
| integer, uint64        | int, numpy.uint64              |
| double, complex        | float, complex                 |
| pair, list             | Pair, a chain of them          |
| vector, tuple, dict    | list, tuple, dict              |
| uniform vector         | one-dimensional numpy array    |

Each has a type of its own, so a tag that passes through leaves as it came.
"""

import struct
from collections.abc import Iterator, Mapping
from enum import IntEnum
from numbers import Complex, Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c3t_stream.errors import C3TError
from c3t_stream.limits import Limit

DEPTH = Limit("the nesting of a tag's value", 0, 64, "levels")
PARTS = Limit("the tags of one message", 0, 100_000, "values")
SYMBOL = Limit("the length of a text in a tag", 0, 1024, "bytes")

# The element types of uniform vectors, in the order of their subtype numbers.
_ELEMENTS = [
    np.dtype(f">{name}")
    for name in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
]


class Pair(NamedTuple):
    """A PMT list is a chain of these that ends in None.

    It may be longer than Python can recurse, so these methods follow it in a loop.
    """

    car: Any
    cdr: Any

    def __repr__(self) -> str:
        *cars, end = _unchained(self)
        return "".join(f"Pair(car={car!r}, cdr=" for car in cars) + repr(end) + ")" * len(cars)

    def __eq__(self, other: object) -> bool:
        return _is_pair(other) and _unchained(self) == _unchained(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(_unchained(self))


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple) and len(value) == 2


def _unchained(chain: Any) -> tuple[Any, ...]:
    """Each car, and then the last cdr."""
    cars = [chain[0]]
    while isinstance(chain := chain[1], Pair):
        cars.append(chain.car)
    return (*cars, chain)


class _Kind(IntEnum):
    TRUE = 0x00
    FALSE = 0x01
    SYMBOL = 0x02
    INT32 = 0x03
    DOUBLE = 0x04
    COMPLEX = 0x05
    NULL = 0x06
    PAIR = 0x07
    VECTOR = 0x08
    DICT = 0x09
    UNIFORM = 0x0A
    UINT64 = 0x0B
    TUPLE = 0x0C
    INT64 = 0x0D


_CONSTANTS: dict[int, Any] = {_Kind.TRUE: True, _Kind.FALSE: False, _Kind.NULL: None}
_NUMBERS: dict[int, tuple[str, Any]] = {
    _Kind.INT32: (">i", int),
    _Kind.INT64: (">q", int),
    _Kind.UINT64: (">Q", np.uint64),
    _Kind.DOUBLE: (">d", float),
    _Kind.COMPLEX: (">dd", complex),
}


def encode(value: Any) -> bytes:
    return b"".join(_pieces(value, depth=0))


def decode(data: bytes) -> Any:
    """The value of `data`, which holds one PMT and nothing else."""
    reader = Reader(data)
    value = reader.value()
    if reader.offset != len(data):
        raise C3TError(f"{len(data) - reader.offset} stray bytes follow a PMT")
    return value


def _pieces(value: Any, depth: int) -> Iterator[bytes]:
    DEPTH.check(depth)
    match value:
        case None:
            yield bytes([_Kind.NULL])
        case bool() | np.bool_():
            yield bytes([_Kind.TRUE if value else _Kind.FALSE])
        case str():
            yield _symbol(value)
        case Integral():
            yield _integer(value)
        case Real():
            yield struct.pack(">Bd", _Kind.DOUBLE, value)
        case Complex():
            yield struct.pack(">Bdd", _Kind.COMPLEX, value.real, value.imag)
        case bytes():
            yield _uniform(np.frombuffer(value, np.uint8))
        case np.ndarray():
            yield _uniform(value)
        case Pair():
            while isinstance(value, Pair):
                yield bytes([_Kind.PAIR])
                yield from _pieces(value.car, depth + 1)
                value = value.cdr
            yield from _pieces(value, depth + 1)
        case list() | tuple():
            kind = _Kind.VECTOR if isinstance(value, list) else _Kind.TUPLE
            yield struct.pack(">BI", kind, len(value))
            for part in value:
                yield from _pieces(part, depth + 1)
        case Mapping():
            for entry in value.items():
                yield bytes([_Kind.DICT])
                yield from _pieces(Pair(*entry), depth + 1)
            yield bytes([_Kind.NULL])
        case _:
            raise C3TError(f"a tag cannot hold a value of type {type(value).__name__}")


def _symbol(value: str) -> bytes:
    try:
        text = value.encode(errors="surrogateescape")
    except UnicodeError:
        raise C3TError(f"a tag cannot hold {value!r}, which is not valid Unicode") from None
    return struct.pack(">BH", _Kind.SYMBOL, SYMBOL.check(len(text))) + text


def _integer(value: Any) -> bytes:
    signed = () if isinstance(value, np.uint64) else (_Kind.INT32, _Kind.INT64)
    for kind in (*signed, _Kind.UINT64):
        try:
            return bytes([kind]) + struct.pack(_NUMBERS[kind][0], int(value))
        except struct.error:
            continue
    raise C3TError("a tag cannot hold a whole number of more than 64 bits")


def _uniform(array: NDArray[Any]) -> bytes:
    element = array.dtype.newbyteorder(">")
    if array.ndim != 1 or element not in _ELEMENTS:
        raise C3TError(f"a tag cannot hold an array of {array.dtype} with the shape {array.shape}")
    # GNU Radio always writes one byte of padding.
    head = struct.pack(">BBIBx", _Kind.UNIFORM, _ELEMENTS.index(element), len(array), 1)
    return head + array.astype(element).tobytes()


class Reader:
    """Reads PMTs one after another, in bounded time and memory whatever the bytes are."""

    def __init__(self, data: bytes | memoryview, offset: int = 0) -> None:
        self.offset = offset
        self._data = data
        self._parts = 0

    def fields(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._parts += 1
        if self._parts > PARTS.high:
            raise C3TError(f"the tags of one message hold more than {PARTS.high:,} values")
        if depth > DEPTH.high:
            raise C3TError(f"a PMT is nested more than {DEPTH.high} levels deep")
        (kind,) = self._take(1)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            layout, number = _NUMBERS[kind]
            return number(*self.fields(layout))
        match kind:
            case _Kind.SYMBOL:
                text = self._take(SYMBOL.check(*self.fields(">H")))
                return text.decode(errors="surrogateescape")
            case _Kind.PAIR:
                return self._list(depth)
            case _Kind.VECTOR | _Kind.TUPLE:
                parts = [self.value(depth + 1) for _ in range(*self.fields(">I"))]
                return parts if kind == _Kind.VECTOR else tuple(parts)
            case _Kind.DICT:
                return self._dict(depth)
            case _Kind.UNIFORM:
                return self._uniform()
        raise C3TError(f"a PMT has the unknown type 0x{kind:02x}")

    def _list(self, depth: int) -> Pair:
        """A list is a chain of pairs. A loop follows it, since its length is not nesting."""
        cars = [self.value(depth + 1)]
        while self._data[self.offset : self.offset + 1] == bytes([_Kind.PAIR]):
            self.offset += 1
            self._parts += 1
            cars.append(self.value(depth + 1))
        chain = self.value(depth + 1)
        for car in reversed(cars):
            chain = Pair(car, chain)
        return chain

    def _dict(self, depth: int) -> dict[Any, Any]:
        """A dict is a chain of cells. A loop follows it, since its length is not nesting."""
        entries = {}
        kind: int = _Kind.DICT
        while kind == _Kind.DICT:
            entry = self.value(depth + 1)
            if not isinstance(entry, Pair):
                raise C3TError("an entry of a PMT dict is not a pair")
            try:
                entries[entry.car] = entry.cdr
            except (TypeError, ValueError):
                raise C3TError("a key of a PMT dict holds a vector or a dict") from None
            (kind,) = self._take(1)
        if kind != _Kind.NULL:
            raise C3TError("a PMT dict does not end in null")
        return entries

    def _uniform(self) -> NDArray[Any]:
        subtype, count, padding = self.fields(">BIB")
        if subtype >= len(_ELEMENTS):
            raise C3TError(f"a PMT vector has the unknown element type 0x{subtype:02x}")
        element = _ELEMENTS[subtype]
        self._take(padding)
        elements = np.frombuffer(self._take(count * element.itemsize), element)
        return elements.astype(element.newbyteorder("="))

    def _take(self, size: int) -> bytes:
        start, self.offset = self.offset, self.offset + size
        if self.offset > len(self._data):
            raise C3TError("a PMT is cut short")
        return bytes(self._data[start : self.offset])
