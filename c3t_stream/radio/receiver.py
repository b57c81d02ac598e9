"""From samples off the air to numbered codewords: search until locked, then track until lost."""

from typing import NamedTuple

import numpy as np

from c3t_stream.radio.frames import IQ, Framing, payload_before
from c3t_stream.radio.search import FRAME_SPAN, HISTORY, Fix, Search
from c3t_stream.radio.tracking import Tracker, surprise

_NOTHING: IQ = np.empty(0, np.complex64)
# A transmitter that is further behind than this has started again, and is not being repeated.
_LONGEST_REPEAT = 4 * HISTORY


class Segment(NamedTuple):
    """Codewords with no gap, from index `first` on. Each is a row of IQ samples."""

    first: int
    codewords: IQ
    snr_db: float


class Receiver:
    """Gives each codeword at most once and in order, the same however the samples are cut.

    While locked it gives a codeword as soon as its last sample has come. While it searches it keeps
    what it hears, and on finding the lock gives as much of that as the pilots vouch for.
    """

    def __init__(self, framing: Framing) -> None:
        self.framing = framing
        self.tracker = Tracker(framing.pilots, framing.amplitude)
        self.locks = self.locks_lost = 0
        # How many samples later than it was sent a sample comes, as of the last lock.
        self.delay = 0
        self._search = Search(framing)
        self._count = 0  # of samples taken or missed
        self._end: int | None = None
        self._heard = _NOTHING  # the last samples, while there is no lock
        self._partial = _NOTHING  # the start of codeword `_next`
        self._next = 0
        self._origin = 0  # the index of the transmitter's first codeword, which a restart moves

    def compile(self) -> None:
        """Compile or load every loop now, so that no later call has to."""
        self._search.find(_NOTHING, 0, 0)
        self.tracker.follow(_NOTHING)
        surprise(0j, 0j, 1.0, 1.0)

    def receive(self, samples: IQ) -> list[Segment]:
        """The codewords that these samples complete. One with a non-finite sample is left out."""
        runs: list[Segment] = []
        while len(samples):
            samples = self._track(samples, runs) if self.tracker.locked else self._seek(samples)
        return runs

    def miss(self, count: int) -> list[Segment]:
        """Pass over `count` samples that never came. The lock outlasts a gap of up to a frame."""
        if count <= FRAME_SPAN:
            return self.receive(np.full(count, np.nan, np.complex64))
        if self.tracker.locked and not self._ended:
            self.tracker.unlock()
            self.locks_lost += 1
        self._count += count
        self._heard = self._partial = _NOTHING
        return []

    def end_at(self, length: int) -> None:
        """Learn that the transmitter sent `length` samples in all, so what follows is not its."""
        self._end = length

    @property
    def codewords_sent(self) -> int | None:
        """The index after the last codeword, once the end is known."""
        if self._end is None:
            return None
        return self._origin + payload_before(self._end) // self.framing.pairs

    @property
    def _ended(self) -> bool:
        return self._end is not None and self.tracker.position >= self._end

    def _seek(self, samples: IQ) -> IQ:
        """Search, and return the samples that are left, or those to track from a new lock on."""
        kept = len(self._heard)
        heard = np.concatenate([self._heard, samples])
        first = self._count - kept
        fix = self._search.find(heard, kept, first - self.delay)
        if fix is None:
            self._count += len(samples)
            self._heard = heard[-HISTORY:]
            return _NOTHING
        self._count = first + fix.start
        self._lock(fix)
        return heard[fix.start :]

    def _lock(self, fix: Fix) -> None:
        behind = (self._next - self._origin) * self.framing.pairs - payload_before(fix.position)
        if behind > (0 if fix.in_preamble else _LONGEST_REPEAT):
            self._origin = self._next
        self.tracker.lock(fix.position, fix.channel)
        self.delay = self._count - fix.position
        self.locks += 1
        self._heard = self._partial = _NOTHING

    def _track(self, samples: IQ, runs: list[Segment]) -> IQ:
        """Add to `runs`, and return the samples that are left."""
        if self._ended:
            return _NOTHING
        position, noise = self.tracker.position, self.tracker.noise
        room = None if self._end is None else self._end - position
        taken, payload = self.tracker.follow(samples[:room])
        self._count += taken
        codewords = self._gather(payload, payload_before(position))
        if len(codewords):
            runs += _finite_runs(Segment(self._next, codewords, self.framing.snr_db(noise)))
            self._next += len(codewords)
        self.locks_lost += not self.tracker.locked
        return samples[taken:]

    def _gather(self, payload: IQ, first: int) -> IQ:
        """The codewords from `_next` on that are whole, given payload from sample `first` on."""
        pairs = self.framing.pairs
        if len(self._partial):
            payload = np.concatenate([self._partial, payload])
        else:
            # After a gap, pass over a broken codeword, and over those that were given already.
            first += self._origin * pairs
            self._next = max(self._next, -(-first // pairs))
            payload = payload[self._next * pairs - first :]
        whole = len(payload) - len(payload) % pairs
        self._partial = payload[whole:]
        return payload[:whole].reshape(-1, pairs)


def _finite_runs(run: Segment) -> list[Segment]:
    finite = np.isfinite(run.codewords)
    if finite.all():
        return [run]
    edges = np.flatnonzero(np.diff(finite.all(axis=1), prepend=False, append=False)).tolist()
    return [
        Segment(run.first + start, run.codewords[start:stop], run.snr_db)
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    ]
