import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from c3t_stream.errors import C3TError
from c3t_stream.wire import pmt

# Each type as GNU Radio builds it, and as we hold it.
EVERY_TYPE = {
    "pmt.PMT_T": True,
    "pmt.PMT_F": False,
    "pmt.PMT_NIL": None,
    "pmt.intern('größe')": "größe",
    "pmt.from_long(-7)": -7,
    "pmt.from_long(-2**40)": -(2**40),
    "pmt.from_uint64(3)": np.uint64(3),
    "pmt.from_double(0.1)": 0.1,
    "pmt.from_complex(0.1 - 2j)": 0.1 - 2j,
    "pmt.cons(pmt.intern('a'), pmt.from_long(1))": pmt.Pair("a", 1),
    "pmt.list2(pmt.PMT_T, pmt.PMT_F)": pmt.Pair(True, pmt.Pair(False, None)),
    "pmt.make_vector(2, pmt.from_long(5))": [5, 5],
    "pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5))": (np.uint64(1), 0.5),
    "pmt.to_pmt({'a': 7, 'b': {'c': 0.5}})": {"b": {"c": 0.5}, "a": 7},
    **{
        f"pmt.init_{name}vector(3, [1, 2, 3])": np.array([1, 2, 3], dtype)
        for name, dtype in {
            **{f"u{bits}": f"uint{bits}" for bits in (8, 16, 32, 64)},
            **{f"s{bits}": f"int{bits}" for bits in (8, 16, 32, 64)},
            **{"f32": "float32", "f64": "float64", "c32": "complex64", "c64": "complex128"},
        }.items()
    },
}

plain = (
    st.none()
    | st.booleans()
    | st.text(max_size=20)
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False)
    | st.complex_numbers(allow_nan=False)
)
values = st.recursive(
    plain,
    lambda part: (
        st.lists(part)
        | st.lists(part).map(tuple)
        | st.builds(pmt.Pair, part, part)
        | st.dictionaries(st.text(max_size=5), part, min_size=1)
    ),
    max_leaves=12,
)


def test_every_type_has_the_bytes_that_gnu_radio_gives_it(gnuradio):
    script = "for each in sys.argv[1:]: print(pmt.serialize_str(eval(each)).hex())"
    printed = gnuradio.run(script, *EVERY_TYPE).split()
    for theirs, value in zip(printed, EVERY_TYPE.values(), strict=True):
        assert pmt.encode(value).hex() == theirs, value
        assert repr(pmt.decode(bytes.fromhex(theirs))) == repr(value)


@given(values)
def test_a_value_comes_back_with_its_type(value):
    assert repr(pmt.decode(pmt.encode(value))) == repr(value)


@given(values, st.data())
def test_a_pmt_that_is_cut_short_is_refused(value, data):
    whole = pmt.encode(value)
    with pytest.raises(C3TError, match="cut short"):
        pmt.decode(whole[: data.draw(st.integers(0, len(whole) - 1))])


def test_a_long_dict_is_not_a_deep_one():
    value = {str(number): number for number in range(5000)}
    assert json.dumps(pmt.decode(pmt.encode(value))) == json.dumps(value)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x07" * 100_000, "nested more than 64"),
        (b"\x09\x07\x06" * 100_000, "nested more than 64"),
        (b"\x08" + struct.pack(">I", 2**32 - 1) + b"\x00" * 200_000, "more than 100,000 values"),
        (b"\x0a\x0b" + struct.pack(">I", 2**32 - 1) + b"\x01\x00", "cut short"),
        (b"\x0a\x0c\x00\x00\x00\x00\x00", "unknown element type"),
        (b"\x02\xff\xff" + b"a" * 65535, "length of a text"),
        (b"\x09\x00\x06", "not a pair"),
        (b"\x09\x07\x00\x00\x00", "does not end in null"),
        (b"\x09\x07\x08\x00\x00\x00\x00\x00\x06", "key of a PMT dict"),
        (b"\x0e", "unknown type 0x0e"),
        (b"\x00\x00", "stray"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_damage_is_named(data, cause):
    with pytest.raises(C3TError, match=cause):
        pmt.decode(data)


@pytest.mark.parametrize("value", [object(), 2**64, "a" * 1025, np.zeros((2, 2)), {1, 2}, "\ud800"])
def test_what_gnu_radio_cannot_hold_is_refused(value):
    with pytest.raises(C3TError):
        pmt.encode(value)


@pytest.mark.parametrize("length", [70, 40_000])
def test_a_long_list_is_not_a_deep_one(length):
    data = b"".join(struct.pack(">BBi", 0x07, 0x03, number) for number in range(length)) + b"\x06"
    chain = pmt.decode(data)
    assert pmt.encode(chain) == data
    assert {chain: 1}[pmt.decode(data)] and f"car={length - 1}, cdr=None" in repr(chain)
    for number in range(length):
        car, chain = chain
        assert car == number
    assert chain is None
