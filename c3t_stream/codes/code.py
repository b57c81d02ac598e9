"""A code: what the two ends of a link must agree on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from c3t_stream.codes import catalogue
from c3t_stream.codes.cells import cut
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.encoder import encoder
from c3t_stream.codes.families import mapping_from_dict
from c3t_stream.codes.mapping import Mapping
from c3t_stream.codes.profiles import Profile
from c3t_stream.codes.values import printable_name, whole_number
from c3t_stream.errors import C3TError, within
from c3t_stream.jit.kernel import Doubles, Floats, Kernel
from c3t_stream.jit.per_channel import PerChannel
from c3t_stream.limits import DIMENSIONS
from c3t_stream.storage import read_document, write_document

_VERSION = 2  # Which may hold a profile for each channel. With a single one it is still 1.


@dataclass(frozen=True)
class Code:
    """One sample in, n channel values out: x = mapping(profile.stretch(sample)).

    Codes that send the same values are equal, whatever their names.

    >>> Code.paper(n=4).encode([0.0]).round(2)
    array([[0.82, 0.  , 0.58, 0.  ]], dtype=float32)
    """

    mapping: Mapping
    profile: Profile = field(default_factory=Profile.uniform)
    name: str = field(default="custom", compare=False)
    file: str | None = field(default=None, compare=False, repr=False)  # that it was loaded from

    def __post_init__(self) -> None:
        printable_name(self.name)

    @classmethod
    def paper(cls, n: int = 8) -> Self:
        """Table I's code up to n = 12, and the densest tube found beyond."""
        return cls(catalogue.paper_curve(whole_number(n, DIMENSIONS)), name="paper")

    @classmethod
    def tuned(cls, n: int = 8, snr_db: float = 10.0) -> Self:
        """The catalogue's code for the highest SNR that is not above `snr_db`."""
        name, mapping = catalogue.look_up("tuned", whole_number(n, DIMENSIONS), snr_db)
        return cls(mapping, name=name)

    @property
    def n(self) -> int:
        return self.mapping.n

    def with_profile(self, profile: Profile | Sequence[Profile]) -> Self:
        """This code for another source. Of several profiles each channel takes one."""
        single = profile if isinstance(profile, Profile) else Profile.per_channel(profile)
        return replace(self, profile=single)

    @property
    def channels(self) -> tuple[Self, ...]:
        """The code of each channel, or just this one if its profile serves any number of them."""
        profiles = self.profile.channels
        return (self,) if len(profiles) == 1 else tuple(map(self.with_profile, profiles))

    def encode(self, samples: ArrayLike) -> Floats:
        """One row of n values for each sample, or of n for each channel that has a profile."""
        return self.encoder()(samples)

    def encoder(self, channels: int = 1) -> Kernel:
        """Its state counts the samples that were `clipped`, and the `non_finite`, sent as 0.

        With a single profile the rows are taken to be those of so many `channels`, in turn.
        """
        if len(profiles := self.profile.channels) > 1:
            return PerChannel([encoder(self.mapping, each) for each in profiles])
        return encoder(self.mapping, self.profile, channels)

    @property
    def has_torus(self) -> bool:
        return isinstance(self.mapping, Curve)

    @property
    def curve(self) -> Curve:
        """The mapping, if it has radii and angles."""
        if not isinstance(self.mapping, Curve):
            raise C3TError(
                f"the code {self.name} is of the {self.mapping.family} family, which lies on no "
                f"torus: it has no radii or angles, and takes only --features raw"
            )
        return self.mapping

    @property
    def radii(self) -> Doubles:
        """As sent: pair i of a codeword lies radii[i] from the same pair of `centre`."""
        return self.curve.scale * np.array(self.curve.radii)

    @property
    def frequencies(self) -> Doubles:
        return np.array(self.curve.frequencies)

    @property
    def centre(self) -> Doubles:
        """The n coordinates of the torus's centre, as sent. Zero unless the mean was removed."""
        return self.curve.scale * self.curve.centre

    @property
    def power(self) -> float:
        """The mean |x|^2 under the profile's prior: 1 for the uniform profile."""
        if len(self.profile.channels) > 1:
            return float(np.mean([each.power for each in self.channels]))
        cells = cut(self.mapping, self.profile)
        nodes, weights = np.polynomial.legendre.leggauss(6)
        return float(cells.shares @ cells.energies(nodes) @ weights / 2)

    @property
    def papr_db(self) -> float:
        """The peak of |x|^2 over its mean."""
        places = np.linspace(-1, 1, 9)
        peak = max(cut(self.mapping, each).energies(places).max() for each in self.profile.channels)
        return abs(round(float(10 * np.log10(peak / self.power)), 4))

    def to_dict(self) -> dict[str, Any]:
        mapping, profile = self.mapping.to_dict(), self.profile.to_dict()
        return {"name": self.name, "mapping": mapping, "profile": profile}

    @classmethod
    def from_dict(cls, body: Any) -> Self:
        if not isinstance(body, dict) or not {"name", "mapping", "profile"} <= body.keys():
            raise C3TError("a code needs a name, a mapping and a profile")
        mapping, profile = mapping_from_dict(body["mapping"]), Profile.from_dict(body["profile"])
        return cls(mapping, profile, body["name"])

    def save(self, path: str | Path) -> None:
        write_document(Path(path), "code", min(_VERSION, len(self.channels)), self.to_dict())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        document = read_document(Path(path), "code", _VERSION)
        with within(path):
            return replace(cls.from_dict(document), file=str(path))
