use rest_of_site::BatteryPorts;
use sitewatt_sdk::{
    Control, ControlList, Input, InputList, OptionalInput, Output, SeriesInput, SeriesInputList,
    SeriesOutput,
};

sitewatt_sdk::ports!(
    pub const SETPOINT: Control = Control::new("setpoint", "W").wants(&["battery.power_setpoint"]);
    pub const POWER: Input = Input::new("power", "W").wants(&["battery.power"]).follows(SETPOINT);
    pub const SOC: Input = Input::new("soc", "%").wants(&["battery.soc"]).follows(SETPOINT);
    pub const GRID: Input = Input::new("grid", "W").wants(&["grid.power"]);
    pub const CONNECTED: OptionalInput =
        Input::new("connected", "").wants(&["grid.connected"]).follows(GRID).optional();
    pub const PV: ControlList = Control::new("pv", "W")
        .about("The PV that may be curtailed")
        .wants(&["pv.power_setpoint"])
        .list()
        .optional();
    pub const PV_POWER: InputList =
        Input::new("pv_power", "W").wants(&["pv.power"]).follows(PV).optional();
    pub const IMPORT_PRICE: SeriesInput =
        Input::new("import_price", "/kWh").wants(&["tariff.import_price"]).series();
    pub const EXPORT_PRICE: SeriesInput =
        Input::new("export_price", "/kWh").wants(&["tariff.export_price"]).series().optional();
    pub const LOAD_FORECAST: SeriesInput =
        Input::new("load_forecast", "W").wants(&["*.load_forecast"]).series();
    pub const PV_FORECAST: SeriesInput =
        Input::new("pv_forecast", "W").wants(&["*.pv_forecast"]).series().optional();
    pub const PLANNED_LOADS: SeriesInputList = Input::new("planned_loads", "W")
        .about("Plans that add to the load forecast, such as a car's")
        .series()
        .list()
        .optional()
        .explicit();
    pub const IMPORT_LIMIT: OptionalInput = Input::new("import_limit", "W")
        .about("A utility's limit, taken to hold for the whole plan")
        .optional()
        .explicit();
    pub const AGEING_COST: OptionalInput = Input::new("ageing_cost", "/kWh")
        .wants(&["plugin.ageing_cost"])
        .follows(SETPOINT)
        .optional();
    pub const RESERVE_SOC: OptionalInput =
        Input::new("reserve_soc", "%").wants(&["plugin.reserve_soc"]).follows(SETPOINT).optional();
    pub const HANDS_OFF: OptionalInput = Input::new("hands_off", "")
        .about("1 while the battery is leased or refills its reserve")
        .wants(&["plugin.hands_off"])
        .follows(SETPOINT)
        .optional();
    pub const METERS: InputList = Input::new("meters", "W")
        .about("With more than one, it takes no account of other batteries or of services")
        .wants(&["grid.power"])
        .list()
        .optional();
    pub const BATTERIES: InputList = Input::new("batteries", "W")
        .about("The power of all batteries, so that no two answer the same load")
        .wants(&["battery.power"])
        .list()
        .optional();
    pub const BATTERY_SETPOINTS: InputList = Input::new("battery_setpoints", "W")
        .wants(&["battery.power_setpoint"])
        .follows(BATTERIES)
        .optional();
    pub const SERVICES: InputList = Input::new("services", "W")
        .about("What grid services add, which it leaves to reach the grid")
        .wants(&["plugin.service_power"])
        .list()
        .optional();
    pub const PLAN: SeriesOutput =
        Output::new("plan", "W").about("The battery's planned power").series();
    pub const PLAN_GRID: SeriesOutput =
        Output::new("plan_grid", "W").about("The planned import").series();
    pub const PLAN_SOC: SeriesOutput =
        Output::new("plan_soc", "%").about("The state of charge at the end of each slot").series();
    pub const SAVING: Output = Output::new("saving", "")
        .about("What the plan saves against a battery at rest, after wear");
);

pub const BATTERY_PORTS: BatteryPorts = BatteryPorts {
    setpoint: SETPOINT,
    power: POWER,
    grid: GRID,
    meters: METERS,
    batteries: BATTERIES,
    battery_setpoints: BATTERY_SETPOINTS,
    pv: PV_POWER,
    services: SERVICES,
};
