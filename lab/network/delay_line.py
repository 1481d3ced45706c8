"""Passes frames between two interfaces after a fixed delay, for kernels without netem.

usage: delay_line.py INTERFACE INTERFACE MILLISECONDS
"""

import collections
import select
import socket
import sys
import time

ETH_P_ALL = 3
MAX_FRAME_BYTES = 65536
RECEIVE_BUFFER_BYTES = 4 << 20
# A full line drops, as a real one does.
MAX_FRAMES_IN_FLIGHT = 100_000


def attach(interface):
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    end.bind((interface, ETH_P_ALL))
    return end


def relay(near, far, delay_seconds):
    opposite = {near: far, far: near}
    in_flight = collections.deque()
    while True:
        wait_seconds = max(0, in_flight[0][0] - time.monotonic()) if in_flight else None
        for end in select.select([near, far], [], [], wait_seconds)[0]:
            frame = end.recv(MAX_FRAME_BYTES)
            if len(in_flight) < MAX_FRAMES_IN_FLIGHT:
                in_flight.append((time.monotonic() + delay_seconds, opposite[end], frame))
        while in_flight and in_flight[0][0] <= time.monotonic():
            _, end, frame = in_flight.popleft()
            try:
                end.send(frame)
            except OSError:
                pass  # The far side is down or full: the frame is lost.


if __name__ == "__main__":
    ends = attach(sys.argv[1]), attach(sys.argv[2])
    print("relaying", flush=True)
    relay(*ends, float(sys.argv[3]) / 1000)
