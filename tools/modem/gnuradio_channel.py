"""GNU Radio's channel and fading models, from cf32 on standard input to a file.

It runs under the system's Python:

    gnuradio_channel.py OUTPUT.cs8|OUTPUT.cf32 GAINS.cf32 SETTINGS_AS_JSON

GAINS gets one in every 25 of the fading's gains.
"""

import cmath
import json
import sys

import numpy as np
from gnuradio import analog, blocks, channels, gr

output, gains, text = sys.argv[1:]
given = json.loads(text)
rate, size, graph = given["air_rate"], gr.sizeof_gr_complex, gr.top_block()
last = blocks.file_descriptor_source(size, 0)


def then(block: gr.basic_block) -> None:
    global last
    graph.connect(last, block)
    last = block


def times(factors: gr.basic_block) -> None:
    then(blocks.multiply_cc())
    graph.connect(factors, (last, 1))


def path(delay: float) -> np.ndarray:
    places = np.arange(64) - 16 - delay
    return np.sinc(places) * np.cos(np.pi / 32 * np.clip(places, -16, 16)) ** 2


if given["doppler"]:
    rician = given["rician_k"]
    fading = channels.fading_model(8, given["doppler"] / rate, rician > 0, rician, given["seed"])
    graph.connect(blocks.vector_source_c([1] * 4096, True), fading)
    graph.connect(fading, blocks.keep_one_in_n(size, 25), blocks.file_sink(size, gains))
    times(fading)
if given["drift"] or given["linewidth"]:
    # An oscillator whose frequency is a ramp, plus white noise.
    frequency, ramp = blocks.add_ff(), blocks.vector_source_f(np.arange(given["length"]) / rate)
    spread = (given["linewidth"] * rate / (2 * np.pi)) ** 0.5
    graph.connect(ramp, blocks.multiply_const_ff(given["drift"]), frequency)
    graph.connect(analog.noise_source_f(analog.GR_GAUSSIAN, spread, 1), (frequency, 1))
    oscillator = blocks.vco_c(rate, 2 * np.pi, 1)
    graph.connect(frequency, oscillator)
    times(oscillator)

taps = path(given["delay"] % 1) + 0j
if given["echo_delay"] is not None:
    echo = cmath.rect(10 ** (-10 / 20), given["echo_phase"])
    taps += echo * path(given["delay"] % 1 + given["echo_delay"])
then(blocks.delay(size, int(given["delay"])))
then(
    channels.channel_model(
        noise_voltage=given["noise_power"] ** 0.5,
        frequency_offset=given["offset"] / rate,
        epsilon=1 / (1 + 1e-6 * given["clock_ppm"]),
        taps=list(taps * cmath.rect(1, given["phase"])),
        noise_seed=given["seed"],
    )
)
then(blocks.multiply_const_cc(given["gain"]))
then(blocks.add_const_cc(complex(given["dc"], -given["dc"] / 2)))
if output.endswith(".cs8"):
    then(blocks.complex_to_interleaved_char(False, 127))
    then(blocks.file_sink(1, output))
else:
    then(blocks.file_sink(size, output))
graph.run()
