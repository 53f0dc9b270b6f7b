"""The benchmarks' site files. The timing device follows no set-point, which is to raise no alarm."""

from rig import Device


def head(cycle: str) -> str:
    return f"""version = 1
site = {{ id = "bench", nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = "{cycle}" }}
"""


def inverters(urls: list[str], cycle: str) -> str:
    """Each with a droop plugin of its own."""
    return head(cycle) + "".join(
        f"""
[devices.pv{n}]
kind = "pv"
driver = "sunspec"
url = "{url}"
rated_power_w = 10000
follow_within = "1h"
[plugins.droop{n}]
use = "frequency-response"
bind = {{ setpoint = "pv{n}.power_setpoint", frequency = "pv{n}.frequency" }}
config = {{ droop = 0.05, deadband_hz = 0.036, response_time = "0s" }}
"""
        for n, url in enumerate(urls)
    )


def planned_battery(url: str, planner: str) -> str:
    """A meter, a battery and prices, and a planner with the further lines given."""
    return f"""
[devices.grid]
kind = "grid"
driver = "sunspec"
url = "{url}"
unit = 2
[devices.battery]
kind = "battery"
driver = "sunspec"
url = "{url}"
unit = 3
capacity_wh = 13500
rated_power_w = 10000
follow_within = "1h"
round_trip_efficiency = 0.9
[devices.tariff]
kind = "tariff"
driver = "series"
channels.export_price.price = 0.08
channels.import_price = {{ price = 0.3, periods = [{{ from = "22:00", to = "06:00", price = 0.1 }}] }}
[devices.outlook]
kind = "signals"
driver = "series"
channels.load_forecast = {{ series = true, unit = "W", price = 600 }}
[plugins.planner]
use = "battery-planner"
{planner}
"""


def ten_plugins(device: Device, broker_url: str) -> str:
    """Ten different plugins at a 50 ms cycle, on six devices, with telemetry."""
    planner = 'bind = { load_forecast = "outlook.load_forecast", pv_forecast = [] }'
    return f"""{head("50ms")}
mqtt.url = "{broker_url}"
[devices.pv]
kind = "pv"
driver = "sunspec"
url = "{device.url()}"
rated_power_w = 10000
follow_within = "1h"
rated_apparent_power_va = 10000
array = {{ series = 10, parallel = 4, module = {{ cells = 60, voc_v = 38.3, isc_a = 8.9, \
vmp_v = 32.1, imp_a = 8.42, isc_percent_per_k = 0.04, voc_percent_per_k = -0.3, \
pmp_percent_per_k = -0.45 }} }}
[devices.weather]
kind = "weather"
driver = "mqtt"
channels.irradiance = {{ topic = "roof", field = "sun", max_age = "5s" }}
channels.module_temperature = {{ topic = "roof", field = "celsius", max_age = "5s" }}
{planned_battery(device.url(), planner)}
[plugins]
estimate.use = "mppe"
forecast.use = "forecast"
reserve.use = "curtailment-reserve"
ramp.use = "ramp-smoothing"
rules.use = "battery-rules"
health.use = "battery-health"
voltage = {{ use = "volt-var", bind = {{ voltage = "grid.voltage" }} }}
limit = {{ use = "grid-limit", config = {{ export_limit_w = 20000 }} }}
[plugins.droop]
use = "frequency-response"
bind = {{ setpoint = "pv.power_setpoint", frequency = "pv.frequency" }}
config.response_time = "0s"
"""
