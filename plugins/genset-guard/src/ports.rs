use sitewatt_sdk::Port;

const fn of(
    leader: Port,
    name: &'static str,
    unit: &'static str,
    wants: &'static [&'static str],
) -> Port {
    Port::input(name, unit).wants(wants).follows(leader).optional()
}

pub const GENSET: Port = Port::control("genset", "").wants(&["genset.enabled"]);
pub const BASE_LOAD: Port = Port::control("base_load", "W")
    .about("The set's power while it runs beside the grid")
    .wants(&["genset.power_setpoint"])
    .follows(GENSET)
    .optional();
pub const POWER: Port = of(GENSET, "power", "W", &["genset.power"]);
pub const RUNNING: Port = of(GENSET, "running", "", &["genset.running"]);
pub const PV: Port = Port::control("pv", "W").wants(&["pv.power_setpoint"]).list();
pub const PV_POWER: Port = of(PV, "pv_power", "W", &["pv.power"]);
pub const BATTERY: Port =
    Port::control("battery", "W").wants(&["battery.power_setpoint"]).optional();
pub const BATTERY_POWER: Port = of(BATTERY, "battery_power", "W", &["battery.power"]);
pub const SOC: Port = of(BATTERY, "soc", "%", &["battery.soc"]);
pub const MAX_DISCHARGE: Port =
    of(BATTERY, "max_discharge_power", "W", &["battery.max_discharge_power"]);
pub const MAX_CHARGE: Port = of(BATTERY, "max_charge_power", "W", &["battery.max_charge_power"]);
pub const GRID: Port = Port::input("grid", "W").wants(&["grid.power"]).optional();
pub const CONNECTED: Port = of(GRID, "connected", "", &["grid.connected"]);
pub const ISLANDED: Port = Port::input("islanded", "").wants(&["plugin.islanded"]).optional();
pub const SHED: Port =
    Port::output("shed", "W").about("The load that must go; if negative, what may return");
pub const RESERVE: Port =
    Port::output("spinning_reserve", "W").about("What the set and the battery could add");

pub const ALL: &[Port] = &[
    GENSET,
    BASE_LOAD,
    POWER,
    RUNNING,
    PV,
    PV_POWER,
    BATTERY,
    BATTERY_POWER,
    SOC,
    MAX_DISCHARGE,
    MAX_CHARGE,
    GRID,
    CONNECTED,
    ISLANDED,
    SHED,
    RESERVE,
];
