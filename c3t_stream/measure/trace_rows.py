"""What a block's trace tells the meter: a row of 64-bit integers for each message."""

from struct import Struct
from typing import NamedTuple

# A message came: the index of its first item, its count of items, and when.
INDEX, COUNT, CAME = range(3)
ARRIVAL_COLUMNS = 3
# A message left: its index, its count, when the work on it began, and when it left. For a sink with
# one input, this row tells of the message's arrival too.
BEGAN, LEFT = 2, 3
DEPARTURE_COLUMNS = 4

ARRIVAL, DEPARTURE = Struct(f"={ARRIVAL_COLUMNS}q"), Struct(f"={DEPARTURE_COLUMNS}q")

# A paced source that sends this many nanoseconds after its deadline has woken late.
LATE = 100_000


class Capture(NamedTuple):
    """How many bytes of its items a trace copies: from the start, and then in each report.

    What a report holds begins with the item of its first departure, and has no holes.
    """

    total: float = 0
    each_report: float = 0
