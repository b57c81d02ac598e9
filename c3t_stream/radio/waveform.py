"""The modem's waveform: root-raised-cosine pulses, at baseband or on a real carrier."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from c3t_stream.errors import C3TError
from c3t_stream.limits import RATE, Limit
from c3t_stream.radio.equaliser import PRECURSORS
from c3t_stream.radio.frames import Framing

AIR_SAMPLES = Limit("the air rate over the source's rate", 1, 2**20)

ROLL_OFF = 0.35
REACH = 4  # The symbols that a pulse lasts on either side of its peak.
PHASES = 1024  # The steps into which the filters' tables cut a symbol.

# What the odd pilots' quarter turns say of the profile in use. The fourth stands for any other.
PROFILES = ("uniform", "audio", "gaussian", "other")


@dataclass(frozen=True)
class Waveform:
    """`rate` codewords a second, as `air_rate` samples a second: real if there is a `carrier`."""

    framing: Framing
    rate: float
    air_rate: float
    carrier: float | None = None

    def __post_init__(self) -> None:
        RATE.check(self.rate)
        AIR_SAMPLES.check(max(RATE.check(self.air_rate) / self.rate, 1))
        signal = (
            f"{self.rate:,.10g} samples a second of {self.framing.width} values each take "
            f"{math.ceil(self.bandwidth):,} Hz"
        )
        if self.carrier is not None and not self.carrier >= self.bandwidth / 2:
            raise C3TError(
                f"{signal}, so the carrier must be at least {math.ceil(self.bandwidth / 2):,} Hz, "
                f"not {self.carrier:,.10g}; or lower the rate or n"
            )
        least = round(self.bandwidth + 2 * (self.carrier or 0), 6)
        if self.air_rate < least:
            around = f" around {self.carrier:,.10g} Hz" if self.carrier else ""
            raise C3TError(
                f"{signal}{around}, so the air rate must be at least {math.ceil(least)}, "
                f"not {self.air_rate:.10g}"
            )

    @property
    def symbol_rate(self) -> float:
        return self.rate * self.framing.pairs * self.framing.spacing / self.framing.group

    @property
    def bandwidth(self) -> float:
        return round(self.symbol_rate * (1 + ROLL_OFF), 6)

    @property
    def samples_a_symbol(self) -> float:
        return self.air_rate / self.symbol_rate

    @property
    def standing_delay(self) -> float:
        """The most seconds from a sample to its estimate, when the air rate is steady.

        The last symbol of a codeword goes out after the others and any pilot among them. Then come
        half a pulse at each end and the equaliser. The rest is what the pilots' uneven spacing and
        the receiver's decimator can add.
        """
        codeword = self.framing.pairs * self.framing.spacing / self.framing.group
        return (codeword + 2 * REACH + PRECURSORS + 1.25) / self.symbol_rate


def spectrum(frequencies: Any) -> Any:
    """The pulse's amplitude at each of the frequencies, which are in symbol rates."""
    into_edge = np.clip((np.abs(frequencies) - (1 - ROLL_OFF) / 2) / ROLL_OFF, 0, 1)
    return np.cos(np.pi / 2 * into_edge)


def pulse(times: Any) -> Any:
    """At `times` in symbols from its peak. It has unit energy, and tapers to 0 at `REACH`."""
    a, t = ROLL_OFF, np.asarray(times, float)
    edges = np.cos(np.pi * (t + 0.25)) * np.sinc(a * t + 0.25)
    edges += np.cos(np.pi * (t - 0.25)) * np.sinc(a * t - 0.25)
    taper = np.sin(np.pi / 2 * np.clip(2 * (REACH - np.abs(t)), 0, 1)) ** 2
    return ((1 - a) * np.sinc((1 - a) * t) + a * edges) * taper
