"""Connections between hosts. A message is JSON and arrays; nothing is ever unpickled.

JAX's own collectives want equal hosts that answer within a fixed time, and these need neither.
"""

import contextlib
import io
import json
import socket
import time
from typing import Any

import numpy as np

from pcmc.config.schema import Distributed, split_address
from pcmc.errors import InputError
from pcmc.files.writing import npz_bytes
from pcmc.plan.simulation import Scores

_GREETING_SECONDS, _GREETING_BYTES = 10, 2**12
# A host that vanishes without closing its socket is noticed after about two minutes.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        self._socket, self._reader = connection, connection.makefile("rb")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in (_KEEP_ALIVE | {"TCP_NODELAY": 1}).items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def send(self, message: dict[str, Any], scores: Scores | None = None) -> None:
        parts = (json.dumps(message).encode(), npz_bytes(scores) if scores else b"")
        self._socket.sendall(b"".join(len(part).to_bytes(8) + part for part in parts))

    def receive(self, most: float = np.inf) -> tuple[dict[str, Any], Scores]:
        message, arrays = json.loads(self._part(most)), self._part(most)
        return message, dict(np.load(io.BytesIO(arrays), allow_pickle=False)) if arrays else {}

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.close()
        self._socket.close()

    def _part(self, most: float) -> bytes:
        head = self._reader.read(8)
        length = int.from_bytes(head)
        if len(head) < 8 or length > most or len(body := self._reader.read(length)) < length:
            raise ConnectionError("the connection ended")
        return body


def gather(settings: Distributed) -> list[tuple[Wire, dict[str, Any]]]:
    """At rank 0: every other rank's wire and greeting."""
    host, port = settings.listening
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        server = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"rank 0 cannot listen on {host}:{port} ({error.strerror}); set distributed.bind to "
            "one of this machine's own addresses, or choose a free port"
        ) from None
    joined, deadline = list[tuple[Wire, dict[str, Any]]](), time.monotonic() + settings.wait_s
    with server:
        server.settimeout(0.2)
        while len(joined) < settings.processes - 1:
            if time.monotonic() > deadline:
                for wire, _ in joined:
                    wire.close()
                raise InputError(
                    f"only {1 + len(joined)} of {settings.processes} ranks joined within "
                    f"{settings.wait_s:g} s; start the others, or raise distributed.wait_s"
                )
            with contextlib.suppress(TimeoutError):
                joined += _greet(server.accept()[0])
    return joined


def _greet(connection: socket.socket) -> list[tuple[Wire, dict[str, Any]]]:
    """Whatever is not a rank, such as a port scanner, is dropped."""
    connection.settimeout(_GREETING_SECONDS)
    wire = Wire(connection)
    with contextlib.suppress(OSError, ValueError):
        greeting = wire.receive(_GREETING_BYTES)[0]
        if isinstance(greeting, dict) and {"rank", "plan"} <= greeting.keys():
            connection.settimeout(None)
            return [(wire, greeting)]
    wire.close()
    return []


def reach(settings: Distributed) -> Wire:
    """At any other rank: the wire to rank 0, which may start later."""
    address, deadline = split_address(settings.coordinator), time.monotonic() + settings.wait_s
    while True:
        try:
            connection = socket.create_connection(address, _GREETING_SECONDS)
        except OSError as error:
            if time.monotonic() > deadline:
                raise InputError(
                    f"rank 0 did not answer at {settings.coordinator} within {settings.wait_s:g} s "
                    f"({error}); start it, check the address, or raise distributed.wait_s"
                ) from None
            time.sleep(0.2)
        else:
            connection.settimeout(None)
            return Wire(connection)
