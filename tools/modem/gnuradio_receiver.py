"""The CPU seconds that GNU Radio takes over a cf32 file. It runs under the system's Python.

    gnuradio_receiver.py FILE SAMPLES_A_SYMBOL

It times a pulse shaper that makes as many samples, and then a matched filter, Symbol Sync and a
Costas loop. Those do not search, remove DC, equalise or deframe.
"""

import os
import sys
import time

from gnuradio import blocks, digital, filter, gr

path, period, size = sys.argv[1], float(sys.argv[2]), gr.sizeof_gr_complex


def seconds(*chain: gr.basic_block) -> float:
    graph = gr.top_block()
    graph.connect(*chain, blocks.null_sink(size))
    began = time.process_time()
    graph.run()
    return time.process_time() - began


symbols = blocks.head(size, int(os.stat(path).st_size / size / period))  # noqa: PTH116
pulse = filter.firdes.root_raised_cosine(32, 32, 1, 0.35, 8 * 32)
print(seconds(blocks.file_source(size, path), symbols, filter.pfb_arb_resampler_ccf(period, pulse)))

decimation = int(period / 2)
matched = filter.firdes.root_raised_cosine(1, period, 1, 0.35, int(8 * period))
print(
    seconds(
        blocks.file_source(size, path),
        filter.fir_filter_ccf(decimation, matched),
        digital.symbol_sync_cc(digital.TED_GARDNER, period / decimation, 0.001, 1, 1, 0.01, 1),
        digital.costas_loop_cc(0.001, 4),
    )
)
