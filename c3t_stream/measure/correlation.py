"""How far the samples of a source depend on those before them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LAGS = 4  # A tone of any frequency shows at one of them.
_MOST = 4096  # Values that are looked at in one call, so that a fast stream is not held up.
_FEWEST = 200


class CorrelationMeter:
    """The largest autocorrelation, of either sign, in any channel and at lags of 1 to 4 samples."""

    def __init__(self, width: int) -> None:
        self._last: NDArray[np.float64] = np.zeros((0, width))
        self._centre: NDArray[np.float64] | None = None
        self._counts, self._sums, self._squares = np.zeros((3, width))
        self._differences = np.zeros((_LAGS, width))

    def add(self, items: NDArray[Any]) -> None:
        most = max(4 * _LAGS, _MOST // items.shape[1])
        before = self._last[: 0 if len(items) > most else None]
        values = np.concatenate([before, items[-most:].real])
        self._last = values[-_LAGS:]
        if len(values) <= _LAGS:
            return
        values = np.where(np.isfinite(values), values, np.nan)
        if self._centre is None:  # Sums about it stay exact for a sensor far from zero.
            self._centre = np.nan_to_num(values[0])
        now = values[_LAGS:] - self._centre
        steps = np.array([values[_LAGS:] - values[_LAGS - k : -k] for k in range(1, _LAGS + 1)])
        known = ~np.isnan(steps).any(axis=0)
        self._counts += known.sum(axis=0)
        self._sums += now.sum(axis=0, where=known)
        self._squares += np.square(now).sum(axis=0, where=known)
        self._differences += np.square(steps).sum(axis=1, where=known)

    @property
    def correlation(self) -> float | None:
        """None for a source that is constant, or too short to tell."""
        spreads = self._squares - self._sums**2 / self._counts.clip(1)
        judged = (spreads > 0) & (self._counts >= _FEWEST)
        if not judged.any():
            return None
        correlations = 1 - self._differences[:, judged] / (2 * spreads[judged])
        return min(1.0, float(np.abs(correlations).max()))
