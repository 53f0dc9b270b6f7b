"""Things that go on beside the cycle while it is measured."""

import itertools
import os
import subprocess
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from rig import ROOT, Gateway

PAGE = ["", "main.js", "style.css"]
POLLED = ["api/v1/status", "api/v1/events", "api/v1/history?channels=grid.power&seconds=600"]


@contextmanager
def repeating(action: Callable[[], object], period_s: float) -> Iterator[None]:
    """A failure of the action fails the benchmark."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.is_set():
            action()
            stop.wait(period_s)

    with ThreadPoolExecutor() as pool:
        repeated = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        repeated.result()


@contextmanager
def open_dashboard(gateway: Gateway) -> Iterator[None]:
    """The page's requests at the page's rate. A user's browser runs on another machine."""
    for route in PAGE:
        gateway.get(route)
    with repeating(lambda: [gateway.get(route) for route in POLLED], 1):
        yield


def publish_weather(port: int) -> None:
    reading = '{"sun": 800, "celsius": 40}'
    command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-t", "roof", "-m", reading]
    subprocess.run(command, check=True)


def fresh_builds(path: Path, plugin: str) -> Callable[[], None]:
    """Each call puts a built-in plugin at `path` with a new hash, so it must be compiled anew."""
    built = ROOT.glob(f"target/release/build/sitewatt-*/out/{plugin}.wasm")
    component, serial = max(built, key=os.path.getmtime).read_bytes(), itertools.count()

    def replace() -> None:
        name = f"{next(serial):08}".encode()
        custom_section = bytes([0, len(name) + 1, len(name)]) + name
        path.with_suffix(".new").write_bytes(component + custom_section)
        path.with_suffix(".new").replace(path)

    return replace
