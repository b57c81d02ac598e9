from dataclasses import dataclass

import numpy as np
import pytest

from c3t_stream.blocks.iq import FromIQ, ToIQ
from c3t_stream.blocks.sinks import ArraySink
from c3t_stream.blocks.sources import ArraySource
from c3t_stream.errors import C3TError
from c3t_stream.runtime.flowgraph import Flowgraph
from c3t_stream.runtime.graph.block import Block
from c3t_stream.runtime.testing import check_block, feed


def rows(count, width):
    values = np.arange(1, count * width + 1, dtype=np.float32)
    return values.reshape(count, width) if width > 1 else values


@dataclass
class Drop(Block):
    """Loses the items at these indices."""

    indices: tuple = ()

    def work(self, items):
        for i in range(len(items)):
            self.lose(1) if self.index + i in self.indices else self.emit(items[i : i + 1])


@dataclass
class Places(ArraySink):
    def start(self):
        super().start()
        self.indices = []

    def work(self, items):
        super().work(items)
        self.indices += range(self.index, self.index + len(items))


def test_an_odd_last_value_pairs_with_zero():
    assert list(feed(ToIQ(), rows(2, 3))) == [1 + 2j, 3, 4 + 5j, 6]


@pytest.mark.parametrize("width", [1, 2, 3, 8, 15])
def test_items_come_back_as_they_were(width):
    samples = check_block(ToIQ(), rows(50, width))
    assert np.array_equal(check_block(FromIQ(width), samples), rows(50, width))


@pytest.mark.parametrize(
    "dropped", [(4,), (5,), (7,), (4, 6), (5, 7), (7, 8), (4, 5, 6, 7), tuple(range(3, 18)), (39,)]
)
def test_a_gap_costs_only_the_items_that_it_touches(dropped):
    graph, sink = Flowgraph(), Places()
    graph.connect(ArraySource(rows(10, 7)), ToIQ(), Drop(dropped), FromIQ(7), sink)
    result = graph.run()
    whole = [index for index in range(10) if index not in {each // 4 for each in dropped}]
    assert sink.indices == whole
    assert np.array_equal(sink.items, rows(10, 7)[whole])
    assert result.samples_lost == 10 - len(whole)


def test_a_stream_that_ends_inside_an_item_is_reported(caplog):
    assert len(feed(FromIQ(8), np.ones(6, np.complex64))) == 1
    assert "ends 2 of 4 samples into an item" in caplog.text


def test_real_values_are_not_taken_for_iq():
    with pytest.raises(C3TError, match="takes complex64"):
        feed(FromIQ(2), rows(4, 2))
