"""The whole page, with its process, and in real Chromium."""

import json
import logging
import re
import shutil
import signal
import socket
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from c3t_stream import (
    ArraySink,
    Block,
    C3TError,
    Code,
    Flowgraph,
    LivePage,
    NullSink,
    ToneSource,
    UniformSource,
    change_setting,
    link_stages,
    setting,
)
from tests.report.graphs import HOSTILE

expect.set_options(timeout=60_000)
SLOW = {"rate": 2000, "spin_us": 0}


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def tab(browser):
    """Nothing may go wrong in it, and it may ask nothing of any other server."""
    tab, faults, asked = browser.new_page(viewport={"width": 1300, "height": 800}), [], set()
    tab.set_default_timeout(60_000)
    tab.on("pageerror", faults.append)
    tab.on("dialog", faults.append)
    tab.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
    tab.on("request", lambda request: asked.add(urlsplit(request.url).netloc))
    yield tab
    tab.close()
    assert not faults
    assert len(asked) == 1


def address_of(running):
    lines = iter(running.process.stderr.readline, "")
    return next(found[0] for line in lines if (found := re.search(r"http://\S+", line)))


def wait_for_sdr(tab, low, high):
    tile = tab.locator(".tiles p", has_text="SDR, last")
    expect(tile).to_have_text(re.compile(rf"^({'|'.join(map(str, range(low, high)))})\.\d\d dB"))


def blur(tab):
    """How far the dots of the first pair lie from their circle, in radii."""
    markup = tab.inner_html("#pairs")
    dots = re.findall(r"M(\S+) (\S+?)h0", re.search('class="dots" d="(.*?)"', markup)[1])
    return np.std(np.hypot(*np.array(dots, float).T) / float(re.search(' r="(.*?)"', markup)[1]))


def test_dragging_the_snr_slider_blurs_the_pairs_and_lowers_the_sdr(background, tab):
    link = background("link", "--live", "--json", "--rate", 2000, "--spin-us", 0)
    tab.goto(address_of(link))
    link.streaming()
    wait_for_sdr(tab, 30, 33)
    sharp = blur(tab)
    for title in ("Sent against received", "Spectrum of", "SDR over", "Delay over", "The tail"):
        expect(tab.locator("figure", has_text=title).get_by_role("img")).to_be_visible()
    expect(tab.locator("#graph")).to_contain_text(re.compile(r"\d %decoder"))
    assert tab.evaluate("document.documentElement.scrollWidth") <= 1300

    slider = tab.get_by_role("slider", name="channel.snr_db")
    box = slider.bounding_box()
    tab.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(box["x"] + box["width"] / 3, box["y"] + box["height"] / 2, steps=8)
    tab.mouse.up()
    dragged = slider.input_value()
    assert -2 <= float(dragged) <= 1
    wait_for_sdr(tab, 1, 10)
    assert blur(tab) > 2 * sharp
    expect(tab.locator("#blocks")).to_contain_text(f"set_snr_db {dragged},")
    expect(tab.get_by_role("slider", name="decoder.snr_db")).to_have_value(dragged)

    entry = tab.get_by_role("textbox", name="channel.snr_db")
    entry.fill("500")
    entry.press("Enter")
    expect(tab.get_by_role("alert").first).to_contain_text("from -40 to 100 dB, not 500")
    expect(entry).to_have_value(dragged)
    change_setting("channel", "snr_db", "20", link.process.pid)
    expect(slider).to_have_value("20")

    link.press_ctrl_c()
    result = link.result()
    expect(tab.get_by_role("status")).to_have_text("The run has ended: it was stopped.")
    expect(slider).to_be_disabled()
    expect(tab.locator(".tiles")).to_contain_text(f"{result['sdr_db']:.2f} dBSDR, whole run")
    expect(tab.locator(".tiles")).to_contain_text(f"0lost, of {result['samples_in']:,}")


def test_the_page_of_a_run_that_is_paused_and_then_killed(background, tab, tmp_path):
    (tmp_path / "tone.toml").write_text(
        'format = "c3t-flowgraph"\nversion = 1\nconnections = ["tone > sink"]\n[blocks]\n'
        'tone = { type = "ToneSource", rate = 2000, spin_us = 0 }\nsink = { type = "NullSink" }'
    )
    run = background("run", "tone.toml", "--live")
    tab.goto(address_of(run))
    expect(tab.locator("#waves svg").last).to_be_visible()
    run.streaming().process.send_signal(signal.SIGSTOP)
    expect(tab.get_by_role("status")).to_contain_text("No news from the run")
    run.process.kill()
    expect(tab.get_by_role("status")).to_contain_text("The run has ended")
    assert run.end() == -signal.SIGKILL  # Which also shows that the page's process has gone.


@dataclass
class Shaper(Block):
    level: float = setting(1.0, HOSTILE[0], live=True, unit=HOSTILE[1])
    mute: bool = setting(False, live=True)
    sign: Literal["plus", "minus"] = setting("plus", live=True)
    motto: str = setting(HOSTILE[2], live=True)

    def work(self, items):
        if self.motto == "fail":
            raise C3TError(HOSTILE[0])
        self.warn(self.motto)
        return np.full_like(items, self.level * (not self.mute) * (-1) ** (self.sign == "minus"))

    def figures(self):
        return {HOSTILE[1]: self.motto, "now": f"{self.level} {self.mute} {self.sign}"}


def test_every_kind_of_control_changes_the_stream_and_names_stay_text(tab):
    graph, sink = Flowgraph(), ArraySink(name=HOSTILE[2])
    graph.connect(ToneSource(name=HOSTILE[0], **SLOW), Shaper(name=HOSTILE[1]), sink)
    with LivePage(graph) as page:
        tab.goto(page.address.rstrip("/"))
        status, figures = tab.get_by_role("status"), tab.locator("#blocks")
        expect(status).to_have_text("Waiting for the run to start")
        graph.start()
        expect(figures).to_contain_text("1.0 False plus")
        tab.get_by_role("slider", name=".level").fill("0.25")
        expect(figures).to_contain_text("0.25 False plus")
        tab.get_by_role("combobox", name=".sign").select_option("minus")
        expect(figures).to_contain_text("0.25 False minus")
        tab.get_by_role("combobox", name=".mute").select_option("true")
        expect(figures).to_contain_text("0.25 True minus")
        for part in ("main", "#controls", "#graph"):
            assert all(name in tab.text_content(part) for name in HOSTILE[:2])
        assert tab.inner_text("h1") == f"From {HOSTILE[0]} to {HOSTILE[2]}"
        assert tab.locator("img, body script").count() == 0
        tab.get_by_role("textbox", name=".motto").fill("fail")
        tab.keyboard.press("Enter")
        with pytest.raises(C3TError):
            graph.wait()
        expect(status).to_have_text(f"The run has ended with a failure: {HOSTILE[1]}: {HOSTILE[0]}")
        assert list(dict.fromkeys(sink.items.tolist())) == [1, 0.25, -0.25, 0]

        graph.blocks[HOSTILE[1]].motto = "again"
        graph.start()
        expect(tab.get_by_role("textbox", name=".motto")).to_be_enabled()
        expect(tab.locator("#notes")).to_have_text(f"{HOSTILE[1]}: again")
    expect(status).to_have_text("The page was closed while the run went on.")
    graph.stop()
    assert graph.wait().samples_lost == 0


def frames(address):
    with build_opener(ProxyHandler({})).open(address + "frames") as events:
        yield from (json.loads(line[5:]) for line in events if line.startswith(b"data:"))


def wait_for_more(graph, samples):
    goal = graph.progress().samples_in + samples
    while graph.progress().samples_out < goal:
        with pytest.raises(TimeoutError):
            graph.wait(0.1)


def test_nothing_on_the_far_side_holds_the_stream_back(caplog):
    graph = Flowgraph()
    graph.connect(UniformSource(**SLOW), *link_stages(Code.paper()), NullSink())
    with LivePage(graph) as page:
        with pytest.raises(C3TError, match="has a live page already"):
            LivePage(graph)
        graph.start()
        parts = urlsplit(page.address)
        with socket.socket() as deaf:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            deaf.connect((parts.hostname, parts.port))
            deaf.sendall(
                f"GET {parts.path}frames HTTP/1.1\r\nHost: {parts.netloc}\r\n\r\n".encode()
            )
            # Far more than the deaf one's buffers hold. Then this browser vanishes too.
            sent = 0
            for frame in frames(page.address):
                if (sent := sent + len(json.dumps(frame))) > 400_000:
                    break
        page._process.send_signal(signal.SIGSTOP)
        wait_for_more(graph, 2000)
        page._process.kill()
        wait_for_more(graph, 1000)
        graph.stop()
        result = graph.wait()
    assert (result.samples_lost, result.warnings) == (0, [])
    assert [each.message for each in caplog.records if each.levelno == logging.WARNING] == [
        "the live page's process has ended; the run goes on without it"
    ]


def test_a_page_cannot_join_a_run_that_has_begun():
    graph = Flowgraph()
    graph.connect(ToneSource(**SLOW), NullSink())
    graph.start()
    with pytest.raises(C3TError, match="before it starts"):
        LivePage(graph)
    graph.stop()
    graph.wait()
