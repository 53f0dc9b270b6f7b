"""A three-phase wallbox on Python's `ocpp`, which checks each message against the OCPP schemas.

It prints {"port": 0} once it is ready, then answers each JSON line on standard input with one:

    {"connect": URL, "password": "...", "ca": FILE}  -> {"status": 101}, or the refusal's status
    {"call": "Heartbeat", "with": {...}}             -> the server's answer, in snake case
    {"raw": TEXT}                                    -> {"reply": [...]}, null if it is cut off
    {"plug": TAG} or {"unplug": true}                -> {"transaction": 7}
    {"set": {"max_level": 0, "unit": "W", ...}}      -> {}
    {"get": "limit"}                                 -> {"value": 16}; or any other attribute

Its car draws the limit in force, and it reports that in kW by phase, five times a second.
It ends with its standard input.
"""

# `ocpp` ships no types.
# mypy: allow-subclassing-any, allow-untyped-decorators

import asyncio
import base64
import contextlib
import dataclasses
import json
import logging
import ssl
import time
from datetime import UTC, datetime
from typing import Any

from conversation import requests, say
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets import ConnectionClosed, InvalidStatus, Subprotocol
from websockets.asyncio.client import ClientConnection, connect

Json = dict[str, Any]
WATTS_PER_AMPERE = 3 * 230
PERIOD_S = 0.2


def now() -> str:
    return datetime.now(UTC).isoformat()


@dataclasses.dataclass
class Wallbox:
    """What outlives a connection."""

    unit: str = "A"
    max_level: int = 8
    tells_abilities: bool = True
    transaction: int | None = None
    meter_wh: float = 120_000
    measurands: str = ""
    remote_starts: int = 0
    profiles: dict[int, Json] = dataclasses.field(default_factory=dict)
    # The limit in force after each profile that it has taken.
    limits: list[float | None] = dataclasses.field(default_factory=list)

    @property
    def limit(self) -> float | None:
        for profile in sorted(self.profiles.values(), key=lambda it: -it["stack_level"]):
            schedule = profile["charging_schedule"]
            start = schedule.get("start_schedule")
            age_s = time.time() - datetime.fromisoformat(start).timestamp() if start else 0
            if 0 <= age_s < schedule.get("duration", float("inf")):
                periods = schedule["charging_schedule_period"]
                return float([it for it in periods if it["start_period"] <= age_s][-1]["limit"])
        return None

    def draw(self) -> list[Json]:
        watts = (self.limit or 0) * (WATTS_PER_AMPERE if self.unit == "A" else 1)
        self.meter_wh += watts * PERIOD_S / 3600
        power = {"measurand": "Power.Active.Import", "unit": "kW", "value": f"{watts / 3000:.4f}"}
        return [power | {"phase": phase} for phase in ("L1", "L2", "L3")] + [
            {"value": f"{self.meter_wh / 1000:.4f}", "unit": "kWh"},
            {"value": "40", "measurand": "SoC", "unit": "Percent", "location": "EV"},
        ]


class Session(ChargePoint):
    def __init__(self, socket: ClientConnection, box: Wallbox) -> None:
        super().__init__("wallbox", socket)
        self.socket, self.box = socket, box
        self.raw_replies: asyncio.Queue[Any] = asyncio.Queue()
        self.tasks = [asyncio.create_task(work) for work in (self.listen(), self.meter())]

    async def listen(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            async for text in self.socket:
                if json.loads(text)[1] == "raw":
                    self.raw_replies.put_nowait(json.loads(text))
                else:
                    await self.route_message(text)
        self.raw_replies.put_nowait(None)
        self.tasks[1].cancel()

    async def meter(self) -> None:
        while True:
            await asyncio.sleep(PERIOD_S)
            if transaction := self.box.transaction:
                values = [{"timestamp": now(), "sampled_value": self.box.draw()}]
                await self.ask("MeterValues", 1, values, transaction)

    async def ask(self, action: str, *values: Any, **fields: Any) -> Json:
        payload = getattr(call, action)(*values, **fields)
        answer = await self.call(payload, suppress=False)
        return dataclasses.asdict(answer)

    async def plug(self, tag: str) -> Json:
        await self.ask("StatusNotification", 1, "NoError", "Preparing")
        if (await self.ask("Authorize", tag))["id_tag_info"]["status"] == "Accepted":
            started = await self.ask("StartTransaction", 1, tag, int(self.box.meter_wh), now())
            await self.ask("StatusNotification", 1, "NoError", "Charging")
            self.box.transaction = started["transaction_id"]
        return {"transaction": self.box.transaction}

    async def unplug(self) -> Json:
        transaction, self.box.transaction = self.box.transaction, None
        await self.ask("StopTransaction", int(self.box.meter_wh), now(), transaction)
        await self.ask("StatusNotification", 1, "NoError", "Available")
        return {"transaction": transaction}

    @on("GetConfiguration")
    def tell(self, **_: Any) -> Any:
        abilities = {
            "ChargingScheduleAllowedChargingRateUnit": {"A": "Current", "W": "Power"}[
                self.box.unit
            ],
            "ChargeProfileMaxStackLevel": str(self.box.max_level),
        }
        keys = [{"key": key, "value": value, "readonly": True} for key, value in abilities.items()]
        return call_result.GetConfiguration(keys if self.box.tells_abilities else [])

    @on("ChangeConfiguration")
    def change(self, key: str, value: str) -> Any:
        if "Voltage" in value:
            return call_result.ChangeConfiguration("Rejected")
        if key == "MeterValuesSampledData":
            self.box.measurands = value
        return call_result.ChangeConfiguration("Accepted")

    @on("SetChargingProfile")
    def take(self, cs_charging_profiles: Json, **_: Any) -> Any:
        profile = cs_charging_profiles
        unit = profile["charging_schedule"]["charging_rate_unit"]
        if unit != self.box.unit or profile["stack_level"] > self.box.max_level:
            return call_result.SetChargingProfile("Rejected")
        self.box.profiles[profile["charging_profile_id"]] = profile
        self.box.limits.append(self.box.limit)
        return call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear(self, **which: Any) -> Any:
        found = self.box.profiles.pop(which.get("id", 0), None)
        return call_result.ClearChargingProfile("Accepted" if found else "Unknown")

    @on("RemoteStartTransaction")
    def remote_start(self, **_: Any) -> Any:
        self.box.remote_starts += 1
        return call_result.RemoteStartTransaction("Accepted")


async def dial(request: Json) -> ClientConnection:
    url = request["connect"]
    secret = f"{url.rsplit('/', 1)[1]}:{request['password']}".encode()
    return await connect(
        url,
        subprotocols=[Subprotocol(request.get("version", "ocpp1.6"))],
        additional_headers={"Authorization": f"Basic {base64.b64encode(secret).decode()}"},
        ssl=ssl.create_default_context(cafile=request["ca"]) if url.startswith("wss") else None,
        proxy=None,
    )


async def obey(request: Json, session: Session) -> Json:
    if "call" in request:
        return await session.ask(request["call"], **request.get("with", {}))
    if "raw" in request:
        with contextlib.suppress(ConnectionClosed):
            await session.socket.send(request["raw"])
        return {"reply": await session.raw_replies.get()}
    return await (session.plug(request["plug"]) if "plug" in request else session.unplug())


async def main() -> None:
    # It has no TriggerMessage, as many chargers have none, and `ocpp` would log each.
    logging.getLogger("ocpp").setLevel(logging.CRITICAL)
    box, sessions = Wallbox(), []
    async for request in requests(port=0):
        answer: Json = {}
        if "connect" in request:
            try:
                sessions.append(Session(await dial(request), box))
                answer = {"status": 101}
            except InvalidStatus as refusal:
                answer = {"status": refusal.response.status_code}
        elif "set" in request:
            vars(box).update(request["set"])
        elif "get" in request:
            answer = {"value": getattr(box, request["get"])}
        else:
            answer = await obey(request, sessions[-1])
        say(answer)


if __name__ == "__main__":
    asyncio.run(main())
