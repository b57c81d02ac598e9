"""Clock rates from made-up times, since a busy host's own are no yardstick."""

import numpy as np
import pytest

from c3t_stream.devices.clock import Drift, Slips, clock_ppm

PERIOD, COUNT = 125_000, 2**15


def drift(times):
    """With the stalls of a busy host, which only ever make an event later."""
    late = np.random.default_rng(0).exponential(50_000, COUNT)
    late[9000:11_000] += 3e7
    fit, ring = Drift(PERIOD, 0), np.tile((10**12 + times + late).astype(np.int64), 2)
    for count in range(2000, COUNT, 2000):
        fit.look(ring, count)
    return fit


def slips(*places):
    found = Slips()
    for place in places:
        found.add(place, -1)
    return found


@pytest.mark.parametrize("ppm", [-100, 0, 20, 3000])
def test_a_queue_that_grows_or_drains_shows_the_clock(ppm):
    ours = np.arange(COUNT) * PERIOD
    found = clock_ppm(drift(ours), drift(ours / (1 + ppm / 1e6)), Slips(), COUNT)
    assert found == pytest.approx(ppm, abs=0.5)


def test_an_echo_of_a_source_on_another_clock_has_no_error_of_its_own():
    times = np.arange(COUNT) * PERIOD * 1.0002
    assert clock_ppm(drift(times), drift(times + 9000), Slips(), COUNT) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(
    ("places", "ppm"),
    [((3000, 13_000, 23_000), -100), ((15_000,), None), ((100, 200), None), ((1, 9, 30_000), None)],
)
def test_only_even_slips_are_a_clock(places, ppm):
    assert clock_ppm(None, None, slips(*places), COUNT) == ppm
