"""Sends DSM-CC commands under one IPv6 flow label, each from a port of its own. Node cannot set a label.

usage: labelled_box.py ADDRESS PORT LABEL HEX...
Prints a line of JSON for each datagram that reaches the first port, until a second passes with none.
"""

import json
import socket
import struct
import sys

IPV6_FLOWINFO = 11
SILENCE_SECONDS = 1

address, port, label = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
commands = [bytes.fromhex(text) for text in sys.argv[4:]]
ports = [socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) for _ in commands]
first = ports[0]
first.setsockopt(socket.IPPROTO_IPV6, IPV6_FLOWINFO, 1)
first.settimeout(SILENCE_SECONDS)


def receive():
    datagram, options, _, _ = first.recvmsg(65536, 64)
    found = struct.unpack("!I", options[0][2])[0] & 0xFFFFF if options else 0
    print(json.dumps({"label": found, "hex": datagram.hex()}))


try:
    for sender, command in zip(ports, commands):
        sender.sendmsg([command], [(socket.IPPROTO_IPV6, IPV6_FLOWINFO, struct.pack("!I", label))], 0, (address, port))
        receive()
    while True:
        receive()
except TimeoutError:
    pass
