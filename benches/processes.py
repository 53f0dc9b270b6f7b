"""Starts the processes of a benchmark on loopback, and reads what they use."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Self


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def running(
    command: Sequence[str | Path], out: IO[str] | None = None, env: dict[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=out or quiet, stderr=quiet, env=env)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def wait_until(holds: Callable[[], bool], patience_s: float = 120) -> None:
    deadline = time.monotonic() + patience_s
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit("gave up waiting")
        time.sleep(0.01)


def resident_mib(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def anonymous_mib(pid: int) -> float:
    """The heap and the stacks: what the kernel cannot drop and read again from a file."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0]) / 1024


def cpu_s(pid: int) -> float:
    """The process's own processor clock, whose id is made as `clock_getcpuclockid` makes it."""
    return time.clock_gettime((~pid << 3) | 2)


class Broker:
    """Mosquitto with no persistence, so a restart loses all that it retained."""

    def __init__(self, folder: Path, port: int) -> None:
        self.port, self.url = port, f"mqtt://127.0.0.1:{port}"
        self.config = folder / "mosquitto.conf"
        self.config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nsys_interval 1\n")

    def __enter__(self) -> Self:
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        self.process = subprocess.Popen([program, "-c", self.config], stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.port))
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self) -> None:
        self.__exit__()
        self.__enter__()

    def _read(self, topic: str, *options: str) -> str:
        command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), "-t", topic, *options]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    def first(self, topic: str) -> str:
        return self._read(topic, "-C", "1", "-W", "5")

    def counter(self, name: str) -> float:
        return float(self.first(f"$SYS/broker/{name}") or 0)

    def retained_bytes(self, topic: str) -> int:
        return len(self._read(topic, "-v", "--retained-only", "-W", "1"))
