"""A simulated radio or audio cable, to put between the two ends of a modem."""

import cmath
import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from c3t_stream.codes.code import Code
from c3t_stream.errors import C3TError
from c3t_stream.jit.kernel import Kernel
from c3t_stream.labels import Label
from c3t_stream.limits import SNR, Limit
from c3t_stream.radio import channel
from c3t_stream.runtime.graph.kernel_block import KernelBlock
from c3t_stream.runtime.graph.seeds import seed_of, seed_setting
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Items, Stream

PATH_DELAY = Limit("a simulated channel's delay", 0, 2**20, "samples")
CLOCK = Limit("a simulated channel's clock error", -100_000, 100_000, "ppm")
SHIFT = Limit("a simulated channel's frequency offset", -1e9, 1e9, "Hz")
SPREAD = Limit("a simulated channel's Doppler spread or linewidth", 0, 1e9, "Hz")
RATIO = Limit("a simulated channel's echo or imbalance", -200, 40, "dB")
FACTOR = Limit("any other number of a simulated channel", -1e9, 1e9)
RICIAN = Limit("a simulated channel's Rician factor", 0, 1e9)
BITS = Limit("a simulated converter's resolution", 2, 24, "bits")

# What has no meaning for a real waveform.
_COMPLEX = (
    "offset",
    "drift",
    "linewidth",
    "phase",
    "echo_phase",
    "doppler",
    "iq_gain_db",
    "iq_phase",
)


@dataclass
class RadioChannel(KernelBlock):
    """Delay, echo, fading, two oscillators, noise and a converter's faults, in that order.

    `snr_db` is that of a channel use, as in AWGNChannel, with all of a Modulator's power counted,
    its pilots' too. A stream that carries no code is taken to have a power of 1. Frequencies are in
    Hz by the stream's rate. A real waveform has no carrier offset, phase, fading or IQ imbalance.
    A delay that is not whole, or a clock error, is exact up to 0.43 of the sample rate.
    """

    snr_db: float | None = setting(10.0, "None adds no noise.", limit=SNR, live=True)
    _: KW_ONLY
    clock_ppm: float = setting(0.0, "By which the receiver samples faster.", limit=CLOCK, live=True)
    offset: float = setting(0.0, "Of the carrier.", limit=SHIFT, live=True)
    drift: float = setting(0.0, "Of the carrier.", unit="Hz a second", limit=FACTOR)
    linewidth: float = setting(0.0, "Phase noise: a random walk.", limit=SPREAD, live=True)
    delay: float = setting(0.0, "It need not be whole.", limit=PATH_DELAY)
    gain: float = setting(1.0, "In amplitude, of signal and noise.", limit=FACTOR, live=True)
    phase: float = setting(0.0, "Of the carrier.", unit="radians", limit=FACTOR, live=True)
    echo_db: float | None = setting(None, "A second path's power.", limit=RATIO, live=True)
    echo_delay: float = setting(0.0, "After the first path.", limit=PATH_DELAY)
    echo_phase: float = setting(0.0, "Against the first path.", unit="radians", limit=FACTOR)
    doppler: float = setting(0.0, "The largest shift of flat fading; 0 for none.", limit=SPREAD)
    rician_k: float = setting(0.0, "Steady over scattered power; 0 is Rayleigh.", limit=RICIAN)
    iq_gain_db: float = setting(0.0, "Of Q against I.", limit=RATIO)
    iq_phase: float = setting(0.0, "By which Q is off square.", unit="radians", limit=FACTOR)
    dc: float = setting(0.0, "Added to I and to Q.", limit=FACTOR, live=True)
    bits: int | None = setting(None, "Round to these, and clip at 1.", limit=BITS)
    seed: int = seed_setting("The same seed gives the same noise and fading.")

    def output_type(self, stream: Stream) -> Stream:
        stream.require(np.complex64 if stream.dtype.kind == "c" else np.float32, width=1)
        for name in _COMPLEX:
            if getattr(self, name) and stream.dtype.kind != "c":
                raise C3TError(f"{name} is for complex baseband, and this waveform is real")
        if not stream.rate and (self.offset or self.drift or self.linewidth or self.doppler):
            raise C3TError("its frequencies are in Hz, and the stream has no rate")
        return replace(stream, per_sample=None)

    def build_kernel(self) -> Kernel:
        stream, seed = self.input_stream, seed_of(self)
        self.output_type(stream)
        rate = stream.rate or 1
        noise = 0 if self.snr_db is None else _noise_at_0_db(stream) * 10 ** (-self.snr_db / 10)
        echo = 0 if self.echo_db is None else 10 ** (self.echo_db / 20)
        scattered = 1 / (1 + self.rician_k) if self.doppler else 0
        constants = {
            "taps": channel.interpolator(),
            "step": 1 / (1 + 1e-6 * self.clock_ppm),
            "delay": self.delay,
            "echo": cmath.rect(echo, self.echo_phase),
            "echo_delay": self.echo_delay,
            "direct": math.sqrt(1 - scattered),
            "scattered": math.sqrt(scattered),
            "path_turns": channel.path_turns(self.doppler / rate, seed),
            "phase": self.phase,
            "frequency": 2 * math.pi * self.offset / rate,
            "drift": 2 * math.pi * self.drift / rate**2,
            "phase_noise": math.sqrt(2 * math.pi * self.linewidth / rate),
            "noise": math.sqrt(noise),
            "gain": self.gain,
            "quadrature": cmath.rect(10 ** (self.iq_gain_db / 20), self.iq_phase),
            "dc": complex(self.dc, self.dc),
            "levels": 2.0 ** (self.bits - 1) if self.bits else 0.0,
        }
        return Kernel(
            channel.impair,
            constants=constants,
            state=channel.new_state(self.delay + self.echo_delay, seed),
            dtype_in=stream.dtype,
            dtype_out=stream.dtype,
            ratio=1 + 1e-6 * self.clock_ppm,
            spare=2,
        )

    def skip(self, count: int) -> None:
        """What was lost before the channel passes through it as silence, and is lost after it."""
        for left in range(count, 0, -(2**16)):
            self.lose(len(self.kernel(np.zeros(min(left, 2**16)))))

    def flush(self) -> Items | None:
        held = math.ceil(self.delay) + channel.REACH
        return self.kernel(np.zeros(held)) if self.kernel.state.taken else None

    def figures(self) -> dict[str, Any]:
        state = self.kernel.state
        figures = {"set_snr_db": self.snr_db, "clipped": state.clipped}
        if state.signal_energy and state.noise_energy:
            ratio = state.signal_energy / state.noise_energy * _spread(self.input_stream)
            figures["measured_snr_db"] = 10 * math.log10(ratio)
        return figures


def _spread(stream: Stream) -> float:
    """The stream's real values for each channel use."""
    labels = stream.labels
    if not (stream.rate and labels.get(Label.AIR_FORMAT) and labels.get(Label.CODE)):
        return 1
    uses = labels[Label.SOURCE_RATE] * Code.from_dict(labels[Label.CODE]).n * labels[Label.CHANNELS]
    return float(stream.rate * (2 if stream.dtype.kind == "c" else 1) / uses)


def _noise_at_0_db(stream: Stream) -> float:
    if (level_db := stream.labels.get(Label.LEVEL_DB)) is not None:
        return float(10 ** (level_db / 10) * _spread(stream))
    code = stream.labels.get(Label.CODE)
    return 2 / Code.from_dict(code).n if code else 1
