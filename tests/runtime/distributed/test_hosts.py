"""One flowgraph on several hosts: on loopback, and across network namespaces of the test's own."""

import json
import signal
import stat
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
import zmq
from zmq.utils.monitor import recv_monitor_message

from c3t_stream import C3TError, FileSource, Flowgraph, Hosts, NullSink, load_flowgraph
from c3t_stream.wire.header import pack
from c3t_stream.wire.security import Keys, write_new_key
from tests.blocks.outside import eventually
from tests.toys import Counter, Explode, Gain, chain

EXAMPLE = Path(__file__).parents[3] / "flowgraphs" / "two_hosts.toml"
SKEW_SECONDS = 5000


@pytest.fixture
def two_networks(spawn):
    """The command prefixes that enter two network namespaces, at 10.9.0.1 and 10.9.0.2."""

    def hold(*command):
        holder = spawn(*command, "sh", "-c", "echo ready && cat")
        if holder.stdout.readline() != "ready\n":
            pytest.skip("this user cannot make a network namespace")
        return holder.pid, ["nsenter", "--preserve-credentials", "-U", "-n", "-t", str(holder.pid)]

    _, first = hold("unshare", "-rn")
    other, second = hold(*first, "unshare", "-n")
    for enter, script in (
        (first, f"ip link add name near type veth peer name far netns {other}"),
        (first, "ip addr add 10.9.0.1/24 dev near && ip link set near up && ip link set lo up"),
        (second, "ip addr add 10.9.0.2/24 dev far && ip link set far up && ip link set lo up"),
    ):
        subprocess.run([*enter, "sh", "-c", script], check=True)
    return first, second


@pytest.mark.parametrize("first", ["transmitter", "receiver"])
def test_two_namespaces_in_either_order_with_a_skewed_clock(two_networks, background, first):
    skewed = ["unshare", "-T", "--monotonic", str(SKEW_SECONDS)]
    prefixes = {"transmitter": [*two_networks[0], *skewed], "receiver": two_networks[1]}
    flags = ["--set", "control=tcp://10.9.0.2:5560", "--set", "codewords=tcp://10.9.0.2:5561"]
    flags += ["--set", "source.samples=12000", "--json"]
    runs = {}
    for worker in sorted(prefixes, key=lambda name: name != first):
        runs[worker] = background(
            "run", EXAMPLE, "--worker", worker, *flags, prefix=prefixes[worker]
        )
        said = runs[worker].process.stderr.readline()
        assert ("beyond loopback" if worker == "receiver" else "waiting for receiver") in said
    result = runs["receiver"].result()
    assert runs["transmitter"].result() == result

    assert (result["samples_in"], result["samples_out"]) == (12_000, 12_000)
    assert result["sdr_db"] == pytest.approx(31.3, abs=0.4)
    assert 0 < result["clock_uncertainty_us"] < 100_000
    assert -result["clock_uncertainty_us"] < result["latency_us"]["min"] < 100_000
    assert [each["transport"] for each in result["stages"]][1:3] == ["inproc", "tcp"]


def test_a_file_is_needed_only_on_its_own_host(tmp_path, background, free_address):
    (tmp_path / "far").mkdir()
    soundfile.write(tmp_path / "in.wav", np.linspace(-0.5, 0.5, 2000).reshape(-1, 2), 22050)
    (tmp_path / "graph.toml").write_text(f"""
        format = "c3t-flowgraph"
        version = 1
        connections = ["source > sink"]
        hosts.lead = "a"
        hosts.control = "{free_address()}"
        hosts.edges."source>sink" = "{free_address()}"
        blocks.source = {{ worker = "a", type = "SoundFileSource", path = "in.wav" }}
        blocks.sink = {{ worker = "b", type = "SoundFileSink", path = "out.wav" }}
    """)
    far = background("run", "../graph.toml", "--worker", "b", prefix=["env", "-C", "far"])
    near = background("run", "graph.toml", "--worker", "a")
    assert (near.end(), far.end(), "beyond loopback" in near.err + far.err) == (0, 0, False)
    assert (tmp_path / "far/out.wav").read_bytes()[44:] == (tmp_path / "in.wav").read_bytes()[44:]


class Pair:
    """A source on worker a, and a sink on worker b, which leads: two graphs in this process."""

    def __init__(self, free_address, keys=None, samples=None):
        self.hosts = Hosts("b", free_address(), {"counter > middle": free_address()}, keys or {})
        self.samples = samples

    def launch(self, worker, key=None, middle=None):
        graph = Flowgraph(hosts=self.hosts)
        middle = middle or Gain(0.9)
        middle.name, middle.worker = "middle", "b"
        graph.connect(Counter(samples=self.samples, worker="a"), middle, NullSink(worker="b"))
        graph._launch(worker, key)
        return graph


def test_a_stop_on_a_follower_stops_every_host(free_address):
    pair = Pair(free_address)
    lead, follower = pair.launch("b"), pair.launch("a")
    follower._run.settled.wait()
    follower.stop()
    assert lead.wait(30).stopped
    assert follower.wait(30).samples_lost == 0


def test_a_failure_is_told_on_every_host(free_address):
    pair = Pair(free_address)
    for graph in [pair.launch(worker, middle=Explode()) for worker in "ab"]:
        with pytest.raises(C3TError, match="middle: ValueError: bang"):
            graph.wait(30)


def with_a_missing_file(hosts, worker):
    graph = chain(FileSource("no.wav", worker="a"), NullSink(worker="b"), hosts=hosts)
    graph._launch(worker, None)
    return graph


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_source_that_cannot_open_is_told_to_the_lead(free_address, caplog, order):
    hosts = Hosts("b", free_address(), {"file_source > null_sink": free_address()})
    first = with_a_missing_file(hosts, order[0])
    if order == "ab":
        eventually(lambda: "to tell b" in caplog.text and "no.wav" in caplog.text)
    for graph in (with_a_missing_file(hosts, order[1]), first):
        with pytest.raises(C3TError, match=r"no\.wav"):
            graph.wait(30)


def test_a_follower_that_has_failed_can_be_stopped_before_its_lead_comes(free_address):
    hosts = Hosts("b", free_address(), {"file_source > null_sink": free_address()})
    follower = with_a_missing_file(hosts, "a")
    follower.stop()
    with pytest.raises(C3TError, match=r"no\.wav"):
        follower.wait(30)


def test_hosts_that_disagree_do_not_start(free_address):
    pair = Pair(free_address)
    for graph in [pair.launch("a", middle=Gain(1)), pair.launch("b", middle=Gain(2))]:
        with pytest.raises(C3TError, match="disagree about middle"):
            graph.wait(30)


@pytest.mark.parametrize(
    ("victim", "other"), [("transmitter", "receiver"), ("receiver", "transmitter")]
)
def test_a_host_that_dies_is_named(tmp_path, background, free_address, victim, other):
    (tmp_path / "graph.toml").write_text("frozen_after = 2\n" + EXAMPLE.read_text())
    flags = ["--set", f"control={free_address()}", "--set", f"codewords={free_address()}"]
    flags += ["--set", "source.samples=1e9"]
    runs = {
        name: background("run", "graph.toml", "--worker", name, *flags) for name in (victim, other)
    }
    runs["receiver"].streaming()
    runs[victim].process.send_signal(signal.SIGKILL)
    assert runs[other].end(within=15) == 1
    assert f"worker {victim}" in runs[other].err


def is_turned_away(kind, address, message, keys):
    """Whether a peer that calls itself worker a is cut off before its handshake ends."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.routing_id = 0, b"a\n"
        if keys:
            keys.visit(socket, "b")
        monitor = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        monitor.rcvtimeo = 30_000
        try:
            socket.connect(address)
            with suppress(zmq.Again):  # It may have been cut off already.
                socket.send(message, zmq.NOBLOCK)
            event = recv_monitor_message(monitor)["event"]
        finally:
            # An event for a monitor that is already closed would block ZeroMQ's thread for good.
            socket.disable_monitor()
            monitor.close()
        return event == zmq.EVENT_DISCONNECTED and not socket.poll(0)


@pytest.mark.parametrize("stranger_has_a_key", [True, False])
def test_a_peer_without_a_listed_key_gets_nothing_in_or_out(
    tmp_path, free_address, stranger_has_a_key
):
    public = {name: write_new_key(tmp_path / name) for name in ("a", "b")}
    pair = Pair(free_address, public)
    lead, follower = pair.launch("b", tmp_path / "b"), pair.launch("a", tmp_path / "a")
    lead._run.settled.wait()
    keys = Keys(bytes(range(32)), {"b": bytes.fromhex(public["b"])}) if stranger_has_a_key else None
    assert is_turned_away(
        zmq.PUSH, pair.hosts.edges["counter > middle"], pack(2**40) + bytes(4), keys
    )
    assert is_turned_away(zmq.DEALER, pair.hosts.control, b'{"kind": "failed", "cause": "x"}', keys)
    while not lead.progress().samples_out:
        time.sleep(0.05)
    lead.stop()
    result = follower.wait(30)
    assert (result.samples_lost, round(result.sdr_db) < 20) == (0, True)
    assert any("its key is not listed" in each for each in result.warnings) == stranger_has_a_key
    assert lead.wait(30) == result


def test_keygen_writes_a_private_file_and_never_over_another(c3t, tmp_path):
    public = c3t("keygen", "-o", "a.key").stdout.strip()
    assert stat.S_IMODE((tmp_path / "a.key").stat().st_mode) == 0o600
    assert "exists" in c3t("keygen", "-o", "a.key", fails=True).stderr
    assert json.loads((tmp_path / "a.key").read_text())["public"] == public


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('lead = "receiver"', 'lead = "reciever"', "did you mean 'receiver'"),
        ('"encoder > channel" =', '"encoder > chanel" =', "did you mean 'encoder > channel'"),
        ('{ "encoder > channel" = "$codewords" }', "{}", "needs an address"),
        ("tcp://127.0.0.1:5561", "udp://127.0.0.1:5561", "tcp://HOST:PORT"),
        ("tcp://127.0.0.1:5561", "tcp://127.0.0.1:5560", "given twice"),
        ("[hosts]", '[hosts]\nkeys = { receiver = "00" }', "none for transmitter"),
        ("[hosts]", '[hosts]\nkeys = { receiver = "00", transmitter = "00" }', "give --key"),
    ],
)
def test_a_mistake_in_the_hosts_table_is_named(tmp_path, old, new, complaint):
    (tmp_path / "graph.toml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(C3TError, match=complaint):
        load_flowgraph(tmp_path / "graph.toml").run("receiver")


def test_a_control_port_in_use_is_named(zmq_peer, free_address):
    pair = Pair(free_address)
    zmq_peer(zmq.PULL, bind=pair.hosts.control)
    with pytest.raises(C3TError, match="Address already in use"):
        pair.launch("b").wait(30)
