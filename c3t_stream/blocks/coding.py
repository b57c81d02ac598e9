"""The blocks of the link: encoder, channel, torus projection and decoders.

Each channel of a source is coded on its own, so an item of codewords has n values for each.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from c3t_stream.codes.channel import awgn
from c3t_stream.codes.choice import choose_code
from c3t_stream.codes.clipping import clipping_of, clipping_warning
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.channels import ChannelDecoders, for_channels
from c3t_stream.decoding.choice import DECODERS, choose_decoder
from c3t_stream.decoding.features import projector
from c3t_stream.decoding.mlp import MLP
from c3t_stream.decoding.predictive.decoder import HORIZON, pass_over
from c3t_stream.errors import C3TError, unknown
from c3t_stream.jit.kernel import Kernel
from c3t_stream.jit.per_channel import parts_of
from c3t_stream.labels import DECODED, Label
from c3t_stream.limits import DIMENSIONS, SNR, Limit
from c3t_stream.measure.channels import BY_CHANNEL
from c3t_stream.runtime.graph.kernel_block import KernelBlock, as_items_of
from c3t_stream.runtime.graph.seeds import seed_of, seed_setting
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.runtime.graph.stream import Stream
from c3t_stream.wire.header import Tag

# A fading channel comes back to the same SNRs hundreds of times a second.
_KEPT_DECODERS = 128
_CODE_KEYS: dict[str, Any] = {"name": str, "n": int, "snr_db": int | float, "profile": str | list}
_CLIPPING_SECONDS = 10  # A longer run hears of clipping then, and not only at its end.

FILLED_GAP = Limit("a gap that is filled in", 0, 2**20, "samples")
FILL_LOST_DOC = "Put predictions in place of lost samples, which still count as lost."


def as_code(value: Any) -> Code:
    """A code, from its name or file, or from a table that stands for --code and its fellows."""
    if isinstance(value, Code):
        return value
    if isinstance(value, str | Path):
        return choose_code(value)
    if not isinstance(value, dict):
        raise C3TError(
            f'code must be a name, a file, or {{ name = "paper", n = 8 }}, not {value!r}'
        )
    for key, each in value.items():
        if key not in _CODE_KEYS:
            raise unknown("key of a code", key, _CODE_KEYS)
        if not isinstance(each, _CODE_KEYS[key]) or isinstance(each, bool):
            raise C3TError(f"the {key} of a code cannot be {each!r}")
    return choose_code(**value)


@dataclass
class _Coded(KernelBlock):
    code: Code = setting(doc="A name, a file, or { name, n, snr_db, profile }.", parse=as_code)

    headline_figures = ("code", "decoder", "features", "filled")

    @property
    def reads(self) -> list[Path]:
        profile = self.code.profile
        files = self.code.file, profile.file, *(each.file for each in profile.channels)
        return [Path(file) for file in dict.fromkeys(files) if file]

    def _channels(self, stream: Stream) -> int:
        """How many codewords of our code make an item of `stream`."""
        channels = stream.labels.get(Label.CHANNELS) or max(1, stream.width // self.code.n)
        stream.require(np.float32, width=channels * self.code.n)
        return self._with_profiles(int(channels))

    def _with_profiles(self, channels: int) -> int:
        if (profiles := len(self.code.profile.channels)) not in (1, channels):
            raise C3TError(
                f"it has {profiles} profiles for {channels} channel{'s' * (channels > 1)}: give "
                f"one for each, or one for all"
            )
        return channels


@dataclass
class C3TEncoder(_Coded):
    """Map each sample to its point on the code's curve: one sample in, one codeword out.

    A sample beyond the profile's range is clipped, and a NaN or infinity is sent as 0.
    """

    stopped_tags = ("snr_db",)  # They tell of an earlier link.

    def output_type(self, stream: Stream) -> Stream:
        codewords = stream.require(np.float32).carrying(np.float32, stream.width * self.code.n)
        return codewords.labelled(
            code=self.code.to_dict(), channels=self._with_profiles(stream.width)
        )

    def build_kernel(self) -> Kernel:
        return self.code.encoder(self.input_stream.width)

    def start(self) -> None:
        super().start()
        self._warns_from = time.monotonic() + _CLIPPING_SECONDS

    def flush(self) -> None:
        self._warns_from = math.inf
        if warning := clipping_warning(clipping_of(self.code, self.kernel)):
            self.warn(warning)
        if count := self.figures()["non_finite"]:
            self.warn(
                f"{count:,} values were missing or infinite, and arrive as numbers: 0, or the "
                f"nearest end of the profile's range"
            )

    def figures(self) -> dict[str, Any]:
        channels = clipping_of(self.code, self.kernel)
        if time.monotonic() > self._warns_from and (warning := clipping_warning(channels)):
            self._warns_from = math.inf
            self.warn(f"so far {warning}")
        clipped = [each.clipped for each in channels]
        non_finite = sum(part.state.non_finite for part in parts_of(self.kernel))
        named = {"code": self.code.name, "n": self.code.n, "profile": self.code.profile.name}
        return {**named, "clipped": sum(clipped), "non_finite": non_finite, BY_CHANNEL: clipped}


@dataclass
class AWGNChannel(KernelBlock):
    """Add white Gaussian noise of variance 10^(-snr_db / 10) / n to each value.

    That is `snr_db` for codewords of unit energy. The report gives the SNR and power measured.
    """

    snr_db: float = setting(10.0, "For each channel use.", limit=SNR, live=True)
    seed: int = seed_setting("The same seed gives the same noise.")

    headline_figures = ("snr_db", "power")

    def output_type(self, stream: Stream) -> Stream:
        DIMENSIONS.check(_codeword_width(stream.require(np.float32)))
        return stream

    def build_kernel(self) -> Kernel:
        return awgn(_codeword_width(self.input_stream), self.snr_db, seed_of(self))

    def figures(self) -> dict[str, Any]:
        state = self.kernel.state
        signal, noise, values = state.signal_energy, state.noise_energy, state.values
        if not (signal and noise):
            return {"set_snr_db": self.snr_db}
        power = signal * self.kernel.width_in / values
        return {
            "set_snr_db": self.snr_db,
            "snr_db": 10 * math.log10(signal / noise),
            "power": power,
        }


def _codeword_width(stream: Stream) -> int:
    channels = int(stream.labels.get(Label.CHANNELS) or 1)
    return stream.width if stream.width % channels else stream.width // channels


@dataclass
class TorusProjection(_Coded):
    """Move each received pair onto its circle of the code's torus: y_i * r_i / |y_i|."""

    def output_type(self, stream: Stream) -> Stream:
        self._channels(stream)
        self.build_kernel()  # Refuses a code that lies on no torus.
        return stream.labelled(projected=True)

    def build_kernel(self) -> Kernel:
        return projector(self.code)


@dataclass
class _Decoding(_Coded):
    snr_db: float = setting(10.0, "What the decoder assumes.", limit=SNR, live=True)
    _: KW_ONLY
    features: str | None = setting(None, "raw, tp, ao, or several joined with +.")
    follow_snr: bool = setting(True, "Take up the value of each `snr_db` tag.")

    @property
    def _choice(self) -> str | Path | None:
        """What --decoder would say."""
        raise NotImplementedError

    @property
    def _fills(self) -> bool:
        return False

    @property
    def reads(self) -> list[Path]:
        return [*super().reads, *([Path(str(self._choice))] if self._from_file else [])]

    def output_type(self, stream: Stream) -> Stream:
        samples = stream.carrying(np.float32, self._channels(stream))
        sent = stream.labels.get(Label.CODE)
        if sent and Code.from_dict(sent) != self.code:
            raise C3TError("its code and profile are not those of the encoder")
        chosen = self._choose(stream)
        if self._fills and not chosen.has_memory:
            raise C3TError(
                f"only the predictive decoder can fill in lost samples, not {chosen.name}"
            )
        if "raw" in chosen.features and stream.labels.get(Label.PROJECTED):
            raise C3TError("raw features need the amplitudes, which torus projection has removed")
        return samples.labelled(**DECODED)

    def start(self) -> None:
        self._decoder = self._choose(self.input_stream)
        self._assumed_db, self._filled = self.snr_db, 0
        self._by_snr = {self.snr_db: (self._decoder, self._decoder.kernel())}
        for kernel in self._decoder.other_kernels():
            kernel.compile()
        super().start()

    def build_kernel(self) -> Kernel:
        return self._by_snr[self._assumed_db][1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_by_snr"}

    def retune(self) -> None:
        self._assume(self.snr_db)

    def on_tags(self, tags: Sequence[Tag]) -> None:
        for tag in tags:
            if tag.key == "snr_db" and self.follow_snr and isinstance(tag.value, int | float):
                self._assume(min(SNR.high, max(SNR.low, tag.value)))

    def skip(self, count: int) -> None:
        """A decoder with memory predicts across the gap."""
        if not self._decoder.has_memory:
            return
        fills = self._fills and count <= FILLED_GAP.high
        steps = count if fills else min(count, HORIZON)
        if fills:
            self._node.reopen_gap(count)
            self._filled += count
        elif self._fills:
            self.warn(f"a gap of more than {FILLED_GAP.high:,.0f} samples was not filled in")
        for start in range(0, steps, HORIZON):
            lost = np.full((min(HORIZON, steps - start), self.kernel.width_in), np.nan, np.float32)
            predictions = as_items_of(self.output_stream, self.kernel.run(lost))
            if fills:
                self.emit(predictions)
        for part in parts_of(self.kernel):
            pass_over(part, count - steps)

    def flush(self) -> None:
        if self._filled:
            self.warn(
                f"it filled in {self._filled:,} lost samples: they are in the SDR and the delay, "
                f"but count as lost, and the deadline's share is only a lower bound"
            )

    def figures(self) -> dict[str, Any]:
        named = {"decoder": self._decoder.name, "features": "+".join(self._decoder.features)}
        filled = {"filled": self._filled} if self._fills else {}
        return {**named, "assumed_snr_db": self._assumed_db, **filled}

    @property
    def _from_file(self) -> bool:
        return self._choice is not None and self._choice not in DECODERS

    def _choose(self, stream: Stream) -> Decoder:
        projected = stream.labels.get(Label.PROJECTED) and not self._from_file
        features = self.features or ("tp" if projected else None)
        chosen = choose_decoder(self.code, self.snr_db, self._choice, features)
        return for_channels(chosen, self._channels(stream))

    def _assume(self, snr_db: float) -> None:
        """The same decoder for other noise: another kind would have to be compiled mid-stream."""
        if snr_db not in self._by_snr:
            decoder = _at_snr(self._decoder, self.code, snr_db)
            self._by_snr[snr_db] = decoder, decoder.kernel()
            if len(self._by_snr) > _KEPT_DECODERS:
                del self._by_snr[next(iter(self._by_snr))]
        self._decoder, self._assumed_db = self._by_snr[snr_db][0], snr_db
        super().retune()


def _at_snr(old: Decoder, code: Code, snr_db: float) -> Decoder:
    if isinstance(old, ChannelDecoders):
        parts = zip(old.parts, cycle(code.channels))
        return ChannelDecoders([_at_snr(part, each, snr_db) for part, each in parts])
    if isinstance(old, MLP):
        return MLP(old.model, code, snr_db)
    return choose_decoder(code, snr_db, old.name, "+".join(old.features))


@dataclass
class C3TDecoder(_Decoding):
    """Any decoder, as `--decoder` chooses: a bundled network if there is one, else exact MMSE."""

    _: KW_ONLY
    decoder: str | None = setting(None, "A decoder's name, or a model file from `c3t train`.")
    fill_lost: bool = setting(False, FILL_LOST_DOC)

    @property
    def _choice(self) -> str | None:
        return self.decoder

    @property
    def _fills(self) -> bool:
        return self.fill_lost


@dataclass
class MLPDecoder(_Decoding):
    """Estimate each sample with a neural network: a bundled one, or one from `c3t train`."""

    _: KW_ONLY
    model: str | Path | None = setting(None, "A model file; by default the bundled model.")

    @property
    def _choice(self) -> str | Path:
        return Path(self.model).absolute() if self.model else "mlp"


@dataclass
class MMSEDecoder(_Decoding):
    """The posterior mean E[s | y]: the best that a decoder without memory can do."""

    _choice = "mmse"


@dataclass
class MAPDecoder(_Decoding):
    """The most probable sample, refined off the grid."""

    _choice = "map"
