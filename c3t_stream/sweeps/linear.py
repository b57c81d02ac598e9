"""The alternative to a code: send the signal itself, and filter what arrives, with no delay.

A sample goes out on all n channel uses, which is one use at n times the SNR. Both filters are
causal, and are fitted to the signal's own mean and autocovariance, as no real link's could be.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from c3t_stream.codes.channel import noise_variance
from c3t_stream.jit.kernel import Doubles, Floats
from c3t_stream.sweeps.sources import Signal

LINEAR_LINKS = {"linear": False, "pre-emphasis": True}  # Whether the sender has a filter.

_SENDER_TAPS = 128
_FREE_TERMS = 8  # Of the cepstrum of the sender's filter.
_SEARCH_TAPS = 256
_FFT = 4096


@dataclass(frozen=True, eq=False)
class LinearLink:
    """Sends `sender` * (s - mean) at unit power. `receiver` is the Wiener filter for what comes."""

    mean: float
    sender: Doubles
    receiver: Doubles
    noise: float

    @classmethod
    def best(cls, signal: Signal, n: int, snr_db: float, emphasis: bool) -> Self:
        noise, taps = noise_variance(snr_db, n), signal.longest_filter
        covariances = signal.autocovariance(taps + _SENDER_TAPS) / signal.variance
        senders = [np.ones(1), *([_best_sender(covariances, noise, taps)] if emphasis else [])]
        designs = [_wiener(covariances, sender, noise, taps) for sender in senders]
        _, sender, receiver = min(designs, key=lambda design: design[0])
        deviation = signal.variance**0.5
        return cls(signal.mean, sender / deviation, receiver * deviation, noise)

    def __call__(self, samples: Floats, rng: np.random.Generator) -> Doubles:
        from scipy.signal import oaconvolve

        sent = oaconvolve(samples.astype(float) - self.mean, self.sender)[: len(samples)]
        received = sent + self.noise**0.5 * rng.standard_normal(len(samples))
        return self.mean + oaconvolve(received, self.receiver)[: len(samples)]


def _wiener(
    covariances: Doubles, sender: Doubles, noise: float, taps: int
) -> tuple[float, Doubles, Doubles]:
    """For a source of unit variance: the error, the sender at unit power, and the receiver."""
    from scipy.linalg import solve_toeplitz

    reach = len(sender) - 1
    around = np.concatenate([covariances[reach:0:-1], covariances[: taps + reach]])
    with_source = np.correlate(around, sender, "valid")  # From the lag -reach on.
    with_itself = np.convolve(with_source, sender, "valid")
    power = with_itself[0]
    with_source, with_itself = with_source[reach:] / power**0.5, with_itself / power
    with_itself[0] += max(noise, 1e-11)
    receiver = solve_toeplitz(with_itself, with_source)
    return max(1 - float(receiver @ with_source), 1e-15), sender / power**0.5, receiver


def _best_sender(covariances: Doubles, noise: float, taps: int) -> Doubles:
    """Search the minimum-phase filters: a power of the source's spectrum, times a smooth shape."""
    from scipy.optimize import minimize

    lags = min(taps, _SENDER_TAPS)
    tapered = covariances[:lags] * np.hanning(2 * lags + 1)[lags:-1]
    spectrum = 2 * np.fft.rfft(tapered, _FFT).real - tapered[0]
    cepstrum = np.fft.irfft(np.log(np.maximum(spectrum, 1e-5)))[: _FFT // 2]
    cepstrum[0] = 0

    def sender(settings: Doubles) -> Doubles:
        terms = -settings[0] * cepstrum
        terms[1 : 1 + _FREE_TERMS] += settings[1:]
        return np.fft.irfft(np.exp(np.fft.rfft(terms, _FFT)))[:_SENDER_TAPS]

    def log_error(settings: Doubles) -> float:
        return np.log(_wiener(covariances, sender(settings), noise, min(taps, _SEARCH_TAPS))[0])

    start, bounds = np.append(0.3, np.zeros(_FREE_TERMS)), [(-2, 2)] * (1 + _FREE_TERMS)
    options = {"maxiter": 30, "eps": 1e-5, "ftol": 1e-5}
    return sender(minimize(log_error, start, method="L-BFGS-B", bounds=bounds, options=options).x)
