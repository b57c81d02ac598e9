"""Compares a stretch of answers with the items, in the terms of the detector's model."""

import numpy as np

from c3t_stream.devices.detector import NARROWS, SAME_WIDTH, TABLE_ROWS, WIDENS, cost, learn
from c3t_stream.devices.in_flight import InFlight
from c3t_stream.devices.search import Model, Search, Values, dependence, fit_table

NEAR = 8  # Items to either side, which is all that a slip needs.

# A table can take up the lag of a signal that moves less than this share of its power an item.
_LIVELY = 0.02
_LOOK_AHEAD = 32
_STANDING = 1.0
_PADDING = 8.0  # The evidence, in nats, that an answer is padding, where that is to be expected.


class Comparison:
    """Stretches are from item `start` to item `stop`, and lags are in floats of the answers."""

    def __init__(self, flight: InFlight) -> None:
        self._flight, self._detector = flight, flight.state.detector
        self.has_table = self._detector.kind != SAME_WIDTH
        self._best: Model | None = None
        # Compiled now, and not when the clock runs.
        cost(self._detector, flight.state.items[0], flight.state.answer)
        learn(self._detector, 0.0, 0j, 0.0, 1)
        self._detector.learned = 0

    def models(self) -> list[Model]:
        """The detector's, and the best that it has had if that is far better.

        Noise that has grown may be a lag of a slow signal which the detector has got used to.
        """
        detector = self._detector
        model = Model(detector.gain, detector.noise * (1 + detector.is_complex))
        if not self._best or model.noise < 4 * self._best.noise or self.has_table:
            self._best = min(model, self._best or model, key=lambda each: each.noise)
            return [model]
        return [self._best, model]

    def search(self, start: int, stop: int, reach: int) -> Search | None:
        """None if there is nothing to go by."""
        items, answers, origin = self._flight.excerpt(start, stop, reach)
        if not len(answers):
            return None
        if not self.has_table:
            x, y = (each.view(self._flight.dtype) for each in (items, answers))
            return Search(x.ravel(), y.ravel(), origin * x.shape[1], x.shape[1], 1)
        width, widens = self._detector.width, self._detector.kind == WIDENS
        x = self._looked_up(items) if widens else items[:, :width]
        y = answers[:, :width] if widens else self._looked_up(answers)
        if not self._is_lively(x[origin : origin + len(y)] if widens else y):
            return None
        return Search(x.ravel(), y.ravel(), origin * width, width, width)

    def in_floats(self, lag: int) -> int:
        """Of a lag that a search has given."""
        if self.has_table:
            return int(lag // self._detector.width * self._flight.answer_floats)
        return lag * self._flight.floats

    def lag_without_table(self, start: int, stop: int, reach: int) -> int | None:
        """Where answers of another width depend on the items, if they clearly do anywhere."""
        items, answers, origin = self._flight.excerpt(start, stop, reach)
        scores = dependence(items, answers) if len(answers) else np.zeros(1)
        best = int(scores.argmax())
        if scores[best] < max(1, 2 * np.median(scores)):
            return None
        is_better = scores[best] > 1.5 * scores[origin]
        return (best - origin) * self._flight.answer_floats if is_better else 0

    def adopt(self, search: Search, lag: int = 0) -> None:
        """Take the gain and the noise from the stretch of `search`."""
        xx, xy, yy, count = search.products(lag)
        if self._detector.kind == NARROWS:  # The table gives what is expected of the item.
            xx, yy = yy, xx
        self._detector.learned = 0
        learn(self._detector, xx, xy, yy, count)

    def learn_table(self, start: int, stop: int) -> bool:
        """Fit the table, and say if it tells neighbouring items apart where it was not fitted."""
        middle = (start + stop) // 2
        self._fit(start, middle)
        search = self.search(middle, stop, NEAR)
        self._fit(start, stop)
        if search:
            self.adopt(search)
        return bool(search and search.is_related() and search.is_sharp())

    def is_constant(self, start: int, stop: int) -> bool:
        items = self._flight.excerpt(start, stop, 0).items
        return bool((items == items[:1]).all())

    def has_stood_still(self, missing: int) -> bool:
        """Whether the answer after `missing` lost ones is that which the first of them would be."""
        start = self._flight.state.next
        items, answers, origin = self._flight.excerpt(start, start + missing + 1, 0)
        if len(answers) <= missing:
            return False
        still, moved = (cost(self._detector, items[origin + k], answers[-1]) for k in (0, missing))
        return bool(still + _STANDING < moved)

    def padding_lag(self) -> int:
        """The lag at which the next answer is padding, if it and those after it show that, or 0."""
        flight, detector, start = self._flight, self._detector, self._flight.state.next
        lags = range(flight.owed, min(flight.owed + 3, flight.state.sent - start))
        stop = min(start + _LOOK_AHEAD, flight.state.sent - max(lags, default=0))
        items, answers, origin = flight.excerpt(start, stop, flight.owed + 3)
        if not len(answers) or not lags:
            return 0
        known = [(row, each) for row, each in enumerate(answers) if np.isfinite(each).all()]
        costs = {
            lag: sum(cost(detector, items[origin + row + lag], each) for row, each in known)
            for lag in (0, *lags)
        }
        best = min(lags, key=costs.__getitem__)
        is_padding = costs[best] < min(costs[0] - _PADDING, (len(known) + 2) * detector.width + 8)
        if detector.kind == NARROWS and not items[origin + lags[0]].any():
            # The table does not say what zeros become, but the answers after this one do.
            best, is_padding = lags[0], len(known) > 1 and np.allclose(known[0][1], known[-1][1])
        return best * flight.answer_floats if is_padding else 0

    def _fit(self, start: int, stop: int) -> None:
        detector = self._detector
        items, answers, _ = self._flight.excerpt(start, stop, 0)
        narrow, wide = (items, answers) if detector.kind == WIDENS else (answers, items)
        fitted = fit_table(narrow[:, 0], wide[:, : detector.width])
        detector.table[:], detector.table_start, detector.table_scale = fitted

    def _looked_up(self, narrow: Values) -> Values:
        detector, values = self._detector, narrow[:, 0].astype(np.float64)
        places = np.nan_to_num((values - detector.table_start) * detector.table_scale + 0.5)
        rows = detector.table[places.clip(0, TABLE_ROWS - 1).astype(int)]
        return np.where(np.isnan(narrow[:, :1]), np.nan, rows)

    def _is_lively(self, rows: Values) -> bool:
        steps, spread = np.nan_to_num(np.diff(rows, axis=0)), self._detector.table.var(axis=0).sum()
        return bool((steps**2).sum() > _LIVELY * spread * len(steps) and spread > 0)
