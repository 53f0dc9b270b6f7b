"""How a test talks to a peer: a line of JSON each way."""

import asyncio
import json
import sys
from collections.abc import AsyncIterator
from typing import Any


def say(answer: dict[str, Any]) -> None:
    print(json.dumps(answer, default=float), flush=True)


async def requests(port: int) -> AsyncIterator[dict[str, Any]]:
    """Tells the test the peer's port, then gives each request until standard input ends."""
    say({"port": port})
    while line := await asyncio.to_thread(sys.stdin.readline):
        yield json.loads(line)


async def listen(server: Any, *, on_tcp: bool) -> int:
    """Starts a pymodbus server and gives its port, which is 0 on a serial line."""
    await server.serve_forever(background=True)
    return int(server.transport.sockets[0].getsockname()[1]) if on_tcp else 0
