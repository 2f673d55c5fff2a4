"""Calls on the owner's socket, for tests that cannot wait for a process to start for each."""

import itertools
import os
import socket

import cbor2

ERROR = 4


class Refused(Exception):
    """The node answered with an error."""


def varint(number):
    """LEB128, as both postcard and WebAssembly have it."""
    low = number & 0x7F
    high = number >> 7
    return bytes([low | 0x80]) + varint(high) if high else bytes([low])


def sized(content):
    return varint(len(content)) + content


def request(operation, **fields):
    event = b"\0" + sized(operation.encode()) + sized(cbor2.dumps(fields))
    return len(event).to_bytes(4, "big") + event


def connect(node):
    # Through the folder's descriptor, since the whole path may be too long for a socket's address.
    folder = os.open(node.state, os.O_PATH)
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(f"/proc/self/fd/{folder}/control.sock")
    finally:
        os.close(folder)
    return connection


def call(node, operation, **fields):
    """The output. Raises ConnectionError if the node went away before its answer was whole."""
    with connect(node) as connection, connection.makefile("rb") as answer:
        connection.sendall(request(operation, **fields))
        length = int.from_bytes(answer.read(4), "big")
        event = answer.read(length)
    if not event or len(event) < length:
        raise ConnectionError("no answer")
    size_bytes = 1 + sum(1 for _ in itertools.takewhile(lambda byte: byte & 0x80, event[2:]))
    output = cbor2.loads(event[2 + size_bytes :])
    if event[0] == ERROR:
        raise Refused(output)
    return output
