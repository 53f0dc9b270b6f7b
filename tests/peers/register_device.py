"""Plain Modbus units served by pymodbus: over TCP, RTU over TCP, or RTU on a serial port.

    register_device.py tcp|rtu+tcp|PORT UNIT[,UNIT...]

It prints {"port": N} once it serves, then answers each JSON line on standard input with one:

    {"set": {"1.input.52.FLOAT32": 1500}}   -> {}
    {"get": "1.holding.261"}                -> {"value": 60}
    {"writes": true}                        -> {"writes": [{"function": 6, "address": 261, ...}]}

A type is one of pymodbus's, and `.little` after it puts the low word first.
"""

import asyncio
import sys
from collections import defaultdict
from functools import partial
from typing import Any

from conversation import listen, requests, say
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

TABLES = {
    1: "coil",
    5: "coil",
    2: "discrete",
    3: "holding",
    6: "holding",
    16: "holding",
    4: "input",
}
REGISTERS, BITS = 14000, 64

memory: dict[str, int] = defaultdict(int)
writes: list[dict[str, Any]] = []


async def access(
    unit: int,
    function: int,
    _first: int,
    address: int,
    count: int,
    served: list[int],
    written: list[int] | list[bool] | None,
) -> None:
    table = f"{unit}.{TABLES[function]}"
    if written:
        writes.append({"function": function, "address": address, "values": list(map(int, written))})
        memory.update({f"{table}.{address + n}": int(value) for n, value in enumerate(written)})
    if function in (1, 2):
        for word in range(BITS // 16):
            served[word] = sum(memory[f"{table}.{16 * word + bit}"] << bit for bit in range(16))
    elif function != 5:
        served[address : address + count] = [memory[f"{table}.{address + n}"] for n in range(count)]


def store(path: str, value: float) -> None:
    unit, table, address, *form = path.split(".")
    name = form[0] if form else "UINT16"
    words = ModbusTcpClient.convert_to_registers(
        value if "FLOAT" in name else int(value),
        ModbusTcpClient.DATATYPE[name],
        word_order="little" if "little" in form else "big",
    )
    memory.update({f"{unit}.{table}.{int(address) + n}": word for n, word in enumerate(words)})


def device(unit: int) -> SimDevice:
    def bits() -> list[SimData]:
        return [SimData(0, values=[False] * BITS, datatype=DataType.BITS)]

    def words() -> list[SimData]:
        return [SimData(0, values=[0] * REGISTERS, datatype=DataType.REGISTERS)]

    return SimDevice(unit, simdata=(bits(), bits(), words(), words()), action=partial(access, unit))


async def serve(place: str, units: list[int]) -> None:
    devices = [device(unit) for unit in units]
    server: Any
    if place.endswith("tcp"):
        framer = FramerType.SOCKET if place == "tcp" else FramerType.RTU
        server = ModbusTcpServer(
            devices, address=("127.0.0.1", 0), framer=framer, ignore_missing_devices=True
        )
    else:
        server = ModbusSerialServer(
            devices, port=place, baudrate=19200, ignore_missing_devices=True
        )
    async for request in requests(await listen(server, on_tcp=place.endswith("tcp"))):
        for path, value in request.get("set", {}).items():
            store(path, value)
        say({"value": memory[request["get"]]} if "get" in request else {"writes": writes})


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], [int(unit) for unit in sys.argv[2].split(",")]))
