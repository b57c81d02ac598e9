"""What an encoder has clipped, and the profile that would have held it."""

import math
from dataclasses import dataclass

from c3t_stream.codes.choice import is_standard, profile_flag
from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import LEVEL, Profile, round_range
from c3t_stream.jit.kernel import Kernel
from c3t_stream.jit.per_channel import parts_of

_TRACE = 0.001  # Of a channel's samples.


@dataclass(frozen=True)
class Clipping:
    """Of one channel. `lowest` and `highest` are among the samples that were clipped."""

    profile: Profile
    samples: int
    clipped: int
    lowest: float
    highest: float

    @property
    def matters(self) -> bool:
        """A trace does not, unless it lies far out: those few may be what the sensor is for."""
        low, high = self.profile.levels[0], self.profile.levels[-1]
        beyond = max(low - self.lowest, self.highest - high)
        return self.clipped > _TRACE * self.samples or beyond > (high - low) / 2

    @property
    def remedy(self) -> str:
        if not self.matters:
            return profile_flag(self.profile)
        ends = [self.lowest, self.highest]
        if self.clipped < self.samples:
            ends += [self.profile.levels[0], self.profile.levels[-1]]
        low, high = round_range(max(min(ends), LEVEL.low / 2), min(max(ends), LEVEL.high / 2))
        shape = self.profile.name.split(":")[0] if is_standard(self.profile) else "uniform"
        return f"{shape}:{low:.12g}:{high:.12g}"


def clipping_of(code: Code, encoder: Kernel) -> list[Clipping]:
    """For each channel that a kernel of `code.encoder` serves."""
    return [
        Clipping(
            each.profile, part.state.samples // len(part.state.beyond), int(count), lowest, highest
        )
        for each, part in zip(code.channels, parts_of(encoder), strict=True)
        for count, lowest, highest in part.state.beyond.tolist()
    ]


def clipping_warning(channels: list[Clipping]) -> str | None:
    bad = [(number, each) for number, each in enumerate(channels, 1) if each.matters]
    if not bad:
        return None
    number, worst = max(bad, key=lambda each: each[1].clipped)
    levels, several = worst.profile.levels, len(channels) > 1
    share = math.floor(1000 * worst.clipped / worst.samples) / 10
    return (
        f"{worst.clipped:,} samples ({share:g} %){f' of channel {number}' * several} lay outside "
        f"the profile's range of {levels[0]:g} to {levels[-1]:g}, and were clipped"
        f"{f', as were some in {len(bad) - 1} more of the channels' * (len(bad) > 1)}. Give the "
        f"source's range, as in --profile {','.join(each.remedy for each in channels[:8])}"
        f"{',...' * (len(channels) > 8)}, or fit a profile with `c3t design --fit`"
    )
