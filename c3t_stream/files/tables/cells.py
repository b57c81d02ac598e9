"""What one cell of a table holds, and the number that it stands for."""

import re
import unicodedata
from enum import Enum
from functools import lru_cache

_GROUPED = (
    r"\d{1,3}(?:[' ]\d{3})+(?:[.,]\d*)?|\d{1,3}(?:,\d{3})+(?:\.\d*)?|\d{1,3}(?:\.\d{3})+(?:,\d*)?"
)
_DIGITS = rf"(?:{_GROUPED}|\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"(?:[-+] ?|\()?(?:{_DIGITS}|inf(?:inity)?|0x[\da-f]+)[-)]? ?%?", re.I)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
UNIT = rf"(?!{_MONTH}\b|[ap]m\b|e[-+]?$)(?:[°%*] ?|deg )?[^\W\d_][\w/%°·*^.-]{{0,9}}|[°€$£¥‰]"
_QUANTITY = re.compile(rf"((?:[-+] ?)?{_DIGITS}) ?[(\[]?({UNIT})[)\]]?", re.I)
_PRICE = re.compile(rf"([-+]?)([€$£¥]) ?([-+]?{_DIGITS})")
# What loggers and spreadsheets put where they have no value.
_MISSING = re.compile(
    r"-*|\?|n/?a|-?nan|null|none|[-+]?∞|ovf|ol|over(load|range)|#(N/A|[A-Z/0]+[!?]|#+)", re.I
)
_MOMENT = re.compile(r"\[?\d+([-/:]\d|\.\d+\.\d{2}(\d\d)?\b)[-+/:.,\d\sTZ]*(AM|PM|UTC)?\]?", re.I)
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?")
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "h": 2}
_PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9}
_BASE = r"V|A|W|Hz|s|Pa|bar|g|m|N|F|H|J|T|K|S|[lL]|lx|Ω|[oO]hms?|[AW]h|VA"
_PREFIXED = re.compile(rf"([{''.join(_PREFIXES)}]?)((?:{_BASE})(?:DC|AC|dc|ac|pp|rms|/\S+)?)")
_OTHER_UNITS = re.compile(
    r"[°*%].{0,3}|C|dB\w*|pp[mb]|rpm|RH|psi|min|h|(?i:deg.{0,6}|rad(/s)?|volts?|amp(ere)?s?"
    r"|(milli|micro)?sec(ond)?s?|counts?|lux|celsius)"
)


class Kind(Enum):
    MISSING, NUMBER, QUANTITY, MOMENT, WORDS = range(5)  # A quantity is a number with a unit.

    @property
    def is_value(self) -> bool:
        return self in (Kind.NUMBER, Kind.QUANTITY)


def plain(cell: str) -> str:
    """`cell` with its digits, signs and spaces as a keyboard has them, and no single quotes."""
    return " ".join(unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).split()).strip("'")


@lru_cache(2**14)
def kind_of(cell: str) -> Kind:
    cell = plain(cell)
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _MOMENT.fullmatch(cell):
        return Kind.MOMENT
    return Kind.QUANTITY if _QUANTITY.fullmatch(cell) or _PRICE.fullmatch(cell) else Kind.WORDS


def number_and_unit(cell: str) -> tuple[str, str]:
    """The two parts of a value. The number has lost the spaces that marked its thousands."""
    text, unit = plain(cell), ""
    if kind_of(cell) is Kind.QUANTITY:
        if price := _PRICE.fullmatch(text):
            text, unit = price[1] + price[3], price[2]
        elif quantity := _QUANTITY.fullmatch(text):
            text, unit = quantity[1], quantity[2]
    return text.replace(" ", "").replace("'", ""), unit


def is_known_unit(text: str) -> bool:
    return bool(_PREFIXED.fullmatch(text) or _OTHER_UNITS.fullmatch(text))


def unprefixed(unit: str) -> tuple[str, float]:
    """The unit without its SI prefix, and the prefix's factor: V and 0.001 for mV."""
    found = _PREFIXED.fullmatch(unit)
    return (found[2], 10.0 ** _PREFIXES.get(found[1], 0)) if found else (unit, 1.0)


def mark_shown_by(number: str) -> str | None:
    """The decimal mark, if this number leaves no doubt of it."""
    marks = re.findall(r"[.,]", number)
    if not marks or _MAYBE_THOUSANDS.fullmatch(number):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return str(marks[-1])


def parse(number: str, decimal_mark: str) -> float:
    """A number as a spreadsheet shows it: with thousands marked, in per cent, or as a debit."""
    if number.endswith("%"):
        return parse(number[:-1], decimal_mark) / 100
    if debit := re.fullmatch(r"\((.*)\)|(.*)-", number):
        return -parse(debit[1] or debit[2] or "", decimal_mark)
    if "x" in number.lower():
        return float.fromhex(number[:200])
    thousands_mark = "," if decimal_mark == "." else "."
    whole, _, fraction = number.partition(decimal_mark)
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{thousands_mark}\d{{3}})+", whole):
        whole = whole.replace(thousands_mark, "")
    if thousands_mark in whole + fraction:
        raise ValueError(number)
    return float(f"{whole}.{fraction}" if fraction else whole)


def seconds_of_day(cell: str) -> float | None:
    """The time on the clock in a cell. 1:02.5 is a minute and some seconds, and 1:02 an hour."""
    if not (found := _CLOCK.search(cell[:100])):
        return None
    fraction = float(f"0.{found[4][1:]}") if found[4] else 0.0
    if found[4] and not found[3]:
        return 60 * int(found[1]) + int(found[2]) + fraction
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0) + fraction
