"""Droop as a pymodbus script. Arguments: the port, and the addresses of frequency and limit."""

import sys
import time

from pymodbus.client import ModbusTcpClient

POLL_S = 0.02


def main() -> None:
    port, frequency_address, limit_address = (int(text) for text in sys.argv[1:])
    client = ModbusTcpClient("127.0.0.1", port=port)
    client.connect()  # type: ignore[no-untyped-call]
    written = 0
    while True:
        time.sleep(POLL_S - time.monotonic() % POLL_S)
        hz = client.read_holding_registers(frequency_address).registers[0] / 100
        limit = round(8000 - 10000 * max(hz - 60.036, 0) / 3)
        if limit != written:
            client.write_registers(limit_address, [limit, 0, 60, 0, 1])
            written = limit


if __name__ == "__main__":
    main()
