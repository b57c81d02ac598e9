import errno
import select
import socket
import time

import numpy as np

from c3t_stream.wire.system_calls import WOULD_BLOCK, ask_for_receipts, new_receipt, receive, send


def test_a_datagram_comes_with_its_time_and_the_count_of_drops():
    buffer, receipt = np.arange(100, dtype=np.uint8), new_receipt()
    with socket.socket(type=socket.SOCK_DGRAM) as here, socket.socket(type=here.type) as there:
        here.bind(("127.0.0.1", 0))
        here.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        there.connect(here.getsockname())
        ask_for_receipts(here.fileno())

        def read():
            return receive(here.fileno(), buffer.ctypes.data, 100, receipt)

        assert read() == WOULD_BLOCK
        assert [send(there.fileno(), buffer.ctypes.data, 30) for _ in range(200)] == [30] * 200
        kept = len(list(iter(read, WOULD_BLOCK)))
        before = time.monotonic_ns()
        there.send(b"abc")
        select.select([here], [], [], 30)
        time.sleep(0.2)  # What the timestamp must leave out.
        woken = time.monotonic_ns()
        assert (read(), bytes(buffer[:3]), receipt.dropped) == (3, b"abc", 200 - kept)
        assert receipt.stamped and before <= receipt.arrived < woken
    assert send(-1, buffer.ctypes.data, 1) == -errno.EBADF
