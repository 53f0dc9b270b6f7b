"""A SunSpec device on loopback: pymodbus serves it, and pysunspec2 lays it out and decodes it.

    sunspec_device.py [--port N] --image FILE.regs.json
    sunspec_device.py [--port N] --models 1,103,120,121,123 [103.Hz=60 ...]

It prints {"port": N} once it listens, then answers each JSON line on standard input with one:

    {"set": {"103.Hz": 61}}     -> {}
    {"get": "123.WMaxLimPct"}   -> {"value": 47.87}
    {"where": "123.WMaxLimPct"} -> {"address": 40189}
    {"writes": true}            -> {"writes": [{"address": 40189, "values": [4787, 0, 60, 0, 1]}]}

Values are scaled, and a point in a group has a path: 705.Crv.0.Pt.1.V. It is a 10 kW device that
produces 8 kW. It acts on nothing that is written but a request to adopt a curve.
It ends with its standard input.
"""

import argparse
import asyncio
import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from conversation import listen, requests, say
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

BASE = 40000
AC = {"W_SF": 0, "Hz_SF": -2, "V_SF": -1, "W": 8000, "Hz": 60}
PHASES = {"PhVphA": 277, "PhVphB": 277, "PhVphC": 277}
# Scale factors come before the points that they scale. Points left out are not implemented.
POINTS: dict[int, dict[str, float | str]] = {
    1: {"Mn": "Peer", "Md": "Ten", "SN": "1"},
    103: {**AC, **PHASES, "WH_SF": 0, "WH": 5000},
    120: {"WRtg_SF": 0, "WRtg": 10000},
    121: {"WMax_SF": 0, "WMax": 10000},
    123: {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLim_Ena": 0}
    | {f"WMaxLimPct_{name}": 0 for name in ("WinTms", "RvrtTms", "RmpTms")}
    | {"OutPFSet_SF": -3, "OutPFSet": 1, "VArPct_SF": -1, "VArWMaxPct": 0, "VArPct_Mod": 0}
    | {f"{name}_RvrtTms": 0 for name in ("Conn", "OutPFSet", "VArPct")}
    | {"Conn": 1, "OutPFSet_Ena": 0, "VArPct_Ena": 0},
    124: {"WChaMax_SF": 0, "ChaState_SF": -1, "InOutWRte_SF": -2, "WChaMax": 5000}
    | {"ChaState": 50, "StorCtl_Mod": 0, "OutWRte": 100, "InWRte": 100}
    | {f"InOutWRte_{name}": 0 for name in ("WinTms", "RvrtTms", "RmpTms")},
    203: {**AC, **PHASES, "PhV": 277, "W": -3000},
    701: {**AC, "LNV": 277},
    702: {"W_SF": 0, "WMaxRtg": 10000},
    703: {"V_SF": -1, "Hz_SF": -2, "ES": 1, "ESVHi": 110, "ESVLo": 90, "ESDlyTms": 60},
    704: {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WSet_SF": 0, "WSet": 0, "WSetMod": 0}
    | {"VarSet_SF": 0, "VarSet": 0, "VarSetMod": 0, "PF_SF": -3, "PFWInjEna": 0, "PFWInjRvrtTms": 0}
    | {
        f"{function}{name}": 0
        for function in ("WMaxLimPct", "WSet", "VarSet")
        for name in ("Ena", "Rvrt", "EnaRvrt", "RvrtTms")
    },
    713: {"Pct_SF": -1, "SoC": 50},
}
CURVE = {"Ena": 0, "AdptCrvReq": 0, "AdptCrvRslt": 0, "NPt": 5}
SHAPES = CURVE | {"NCrv": 2, "V_SF": -1, "DeptRef_SF": -1, "RspTms_SF": -1, "RvrtTms": 30}
FIVE: dict[str, Any] = {"Pt": [{}] * 5}
TRIPS = {
    "NCrvSet": 2,
    "Tms_SF": -2,
    "Crv": [{"MustTrip": FIVE, "MayTrip": FIVE, "MomCess": FIVE}] * 2,
}
# The models with curves, as raw values.
CURVES: dict[int, dict[str, Any]] = {
    705: SHAPES | {"Crv": [FIVE] * 2},
    706: SHAPES | {"Crv": [FIVE] * 2},
    707: CURVE | TRIPS | {"V_SF": -1},
    708: CURVE | TRIPS | {"V_SF": -1},
    709: CURVE | TRIPS | {"Hz_SF": -2},
    710: CURVE | TRIPS | {"Hz_SF": -2},
    711: {"Ena": 0, "NCtl": 2, "Db_SF": -3, "K_SF": -3, "RspTms_SF": -1, "Ctl": [{}] * 2},
}
# In each of them, the offsets of the request to adopt and of its result.
REQUEST, RESULT = 3, 4
COMPLETED, FAILED = 1, 2


def words(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Device:
    def __init__(self, base: int, registers: list[int]) -> None:
        self.base = base
        self.registers = registers
        self.writes: list[dict[str, Any]] = []

    @classmethod
    def of_models(cls, ids: list[int]) -> "Device":
        registers = words(b"SunS")
        for model_id in ids:
            model = Model(model_id, data=CURVES.get(model_id))
            for name, value in POINTS.get(model_id, {}).items():
                model.points[name].cvalue = value
            registers += words(model.get_mb())
        return cls(BASE, [*registers, 0xFFFF, 0])

    def chain(self) -> Iterator[tuple[int, int]]:
        """Each model's id and offset."""
        start = 2
        while start + 1 < len(self.registers) and self.registers[start] != 0xFFFF:
            yield self.registers[start], start
            start += self.registers[start + 1] + 2

    def point(self, path: str) -> tuple[int, Any]:
        """The offset of a point's model, and the point as pysunspec2 decodes it now."""
        model_id, *names = path.split(".")
        start = next(start for found, start in self.chain() if found == int(model_id))
        length = self.registers[start + 1]
        data = struct.pack(f">{length + 2}H", *self.registers[start : start + length + 2])
        group = Model(int(model_id), model_len=length, data=data)
        for name in names[:-1]:
            group = group[int(name)] if name.isdigit() else group.groups[name]
        return start, group.points[names[-1]]

    def adopt(self, model_id: int, start: int) -> None:
        """Copies the second curve over the first, unless that is marked read-only too."""
        group = "Ctl" if model_id == 711 else "Crv"
        first, second = (self.point(f"{model_id}.{group}.{n}.ReadOnly")[1] for n in (0, 1))
        size, end = second.offset - first.offset, start + 2 + self.registers[start + 1]
        self.registers[start + RESULT] = FAILED if second.value == 1 else COMPLETED
        if second.value != 1:
            self.registers[end - 2 * size : end - size] = self.registers[end - size : end]

    def set(self, path: str, value: float | None) -> None:
        start, point = self.point(path)
        if value is None:
            point.value = None
        else:
            point.cvalue = int(value) if value == int(value) else value
        start += point.offset
        self.registers[start : start + point.len] = words(point.get_mb())

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        for path, value in request.get("set", {}).items():
            self.set(path, value)
        if "get" in request:
            return {"value": self.point(request["get"])[1].cvalue}
        if "where" in request:
            start, point = self.point(request["where"])
            return {"address": self.base + start + point.offset}
        return {"writes": self.writes} if "writes" in request else {}

    async def access(
        self,
        _function: int,
        _first: int,
        address: int,
        count: int,
        served: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        span = slice(address - self.base, address - self.base + count)
        if written:
            self.registers[span] = written
            self.writes.append({"address": address, "values": list(written)})
            for model_id, start in self.chain():
                if model_id in CURVES and span.start == start + REQUEST:
                    self.adopt(model_id, start)
        served[span] = self.registers[span]


async def serve(device: Device, unit: int, port: int, serial: str | None) -> None:
    block = SimData(device.base, values=list(device.registers), datatype=DataType.REGISTERS)
    served = SimDevice(unit, simdata=[block], action=device.access)
    server: Any = (
        ModbusSerialServer(served, port=serial, baudrate=19200)
        if serial
        else ModbusTcpServer(served, address=("127.0.0.1", port))
    )
    async for request in requests(await listen(server, on_tcp=not serial)):
        say(device.answer(request))


def main() -> None:
    parser = argparse.ArgumentParser(description="Serves a SunSpec device for tests.")
    parser.add_argument("--port", type=int, default=0)
    parser.add_argument("--serial", help="a serial port to serve RTU on, in place of TCP")
    parser.add_argument("--image", type=Path)
    parser.add_argument("--models", default="1,103,120,121,123")
    parser.add_argument("values", nargs="*", metavar="MODEL.POINT=VALUE")
    args = parser.parse_args()
    if args.image:
        image = json.loads(args.image.read_text())
        device, unit = Device(image["base"], image["registers"]), image["unit"]
    else:
        device, unit = Device.of_models([int(n) for n in args.models.split(",")]), 1
    for assignment in args.values:
        path, value = assignment.split("=")
        device.set(path, json.loads(value))
    asyncio.run(serve(device, unit, args.port, args.serial))


if __name__ == "__main__":
    main()
