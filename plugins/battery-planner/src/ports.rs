use sitewatt_sdk::Port;

pub const SETPOINT: Port = Port::control("setpoint", "W").wants(&["battery.power_setpoint"]);
pub const POWER: Port = Port::input("power", "W").wants(&["battery.power"]).follows(SETPOINT);
pub const SOC: Port = Port::input("soc", "%").wants(&["battery.soc"]).follows(SETPOINT);
pub const GRID: Port = Port::input("grid", "W").wants(&["grid.power"]);
pub const CONNECTED: Port =
    Port::input("connected", "").wants(&["grid.connected"]).follows(GRID).optional();
pub const PV: Port = Port::control("pv", "W")
    .about("The PV that may be curtailed")
    .wants(&["pv.power_setpoint"])
    .list()
    .optional();
pub const PV_POWER: Port = Port::input("pv_power", "W").wants(&["pv.power"]).follows(PV).optional();
pub const IMPORT_PRICE: Port =
    Port::input("import_price", "/kWh").wants(&["tariff.import_price"]).series();
pub const EXPORT_PRICE: Port =
    Port::input("export_price", "/kWh").wants(&["tariff.export_price"]).series().optional();
pub const LOAD_FORECAST: Port =
    Port::input("load_forecast", "W").wants(&["*.load_forecast"]).series();
pub const PV_FORECAST: Port =
    Port::input("pv_forecast", "W").wants(&["*.pv_forecast"]).series().optional();
pub const PLANNED_LOADS: Port = Port::input("planned_loads", "W")
    .about("Plans that add to the load forecast, such as a car's")
    .series()
    .list()
    .optional()
    .explicit();
pub const IMPORT_LIMIT: Port = Port::input("import_limit", "W")
    .about("A utility's limit, taken to hold for the whole plan")
    .optional()
    .explicit();
pub const AGEING_COST: Port =
    Port::input("ageing_cost", "/kWh").wants(&["plugin.ageing_cost"]).follows(SETPOINT).optional();
pub const RESERVE_SOC: Port =
    Port::input("reserve_soc", "%").wants(&["plugin.reserve_soc"]).follows(SETPOINT).optional();
pub const HANDS_OFF: Port = Port::input("hands_off", "")
    .about("1 while the battery is leased or refills its reserve")
    .wants(&["plugin.hands_off"])
    .follows(SETPOINT)
    .optional();
pub const PLAN: Port = Port::output("plan", "W").about("The battery's planned power").series();
pub const PLAN_GRID: Port = Port::output("plan_grid", "W").about("The planned import").series();
pub const PLAN_SOC: Port =
    Port::output("plan_soc", "%").about("The state of charge at the end of each slot").series();
pub const SAVING: Port =
    Port::output("saving", "").about("What the plan saves against a battery at rest, after wear");

pub const ALL: &[Port] = &[
    SETPOINT,
    POWER,
    SOC,
    GRID,
    CONNECTED,
    PV,
    PV_POWER,
    IMPORT_PRICE,
    EXPORT_PRICE,
    LOAD_FORECAST,
    PV_FORECAST,
    PLANNED_LOADS,
    IMPORT_LIMIT,
    AGEING_COST,
    RESERVE_SOC,
    HANDS_OFF,
    PLAN,
    PLAN_GRID,
    PLAN_SOC,
    SAVING,
];
