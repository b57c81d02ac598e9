"""The labels that a stream or a recording can carry, to say what its items are."""

from enum import StrEnum


class Label(StrEnum):
    CODE = "code"  # The items are codewords of this code, as `Code.to_dict` gives it.
    CHANNELS = "channels"  # How many codewords make an item: one for each channel of the source.
    PROJECTED = "projected"  # The codewords have been through torus projection.
    NAMES = "names"  # Of the channels: the headings of the columns that they came from.
    TABLE = "table"  # The path and settings with which the source reads its table.
    SOUND = "sound"  # The source is sound.
    SOURCE_RATE = "source_rate"  # Of the samples that a recording's codewords stand for.
    CODEWORDS_A_SAMPLE = "codewords_a_sample"  # Kept across a waveform, which has no fixed ratio.
    AIR_FORMAT = "air_format"  # The items are a modem's waveform, of this version,
    CARRIER = "carrier"  # on this many Hz if it is real,
    LEVEL_DB = "level_db"  # and sent at this RMS.


# For `Stream.labelled`, where codewords become samples again.
DECODED: dict[str, None] = dict.fromkeys((Label.CODE, Label.CHANNELS, Label.PROJECTED))
