//! What the plugin reads, steers and publishes.

use sitewatt_sdk::{
    Control, ControlList, Input, InputList, OptionalInput, Output, OutputList, SeriesInput,
    SeriesOutput, SeriesOutputList,
};

const fn of_charger(
    name: &'static str,
    unit: &'static str,
    wants: &'static [&'static str],
) -> InputList {
    Input::new(name, unit).wants(wants).follows(CHARGERS).optional()
}

sitewatt_sdk::ports!(
    pub const CHARGERS: ControlList =
        Control::new("chargers", "W").wants(&["ev-charger.power_setpoint"]).list();
    pub const APPLIED: InputList = of_charger("applied", "W", &["ev-charger.power_setpoint"])
        .about("What each car is really offered, after higher priorities");
    pub const POWER: InputList = of_charger("power", "W", &["ev-charger.power"]);
    pub const CURRENT_L1: InputList = of_charger("current_l1", "A", &["ev-charger.current_l1"]);
    pub const CURRENT_L2: InputList = of_charger("current_l2", "A", &["ev-charger.current_l2"]);
    pub const CURRENT_L3: InputList = of_charger("current_l3", "A", &["ev-charger.current_l3"]);
    pub const PLUGGED: InputList = of_charger("plugged", "", &["ev-charger.plugged"]);
    pub const SOC: InputList = of_charger("soc", "%", &["ev-charger.soc"]);
    pub const SESSION: InputList =
        of_charger("session_energy", "Wh", &["ev-charger.session_energy"]);
    pub const DEPARTURE: InputList = of_charger("departure", "", &["ev-charger.departure"])
        .about("When the driver leaves: Unix time, or the local hour from 0 to 24");
    pub const REQUESTED: InputList =
        of_charger("requested_energy", "Wh", &["ev-charger.requested_energy"])
            .about("The energy that the driver asks for in this session");
    pub const TARGET: InputList = of_charger("target_soc", "%", &["ev-charger.target_soc"]);

    pub const BATTERIES: ControlList = Control::new("batteries", "W")
        .about("Home batteries, which are kept from feeding the cars")
        .wants(&["battery.power_setpoint"])
        .list()
        .optional();
    pub const BATTERY_POWER: InputList =
        Input::new("battery_power", "W").wants(&["battery.power"]).follows(BATTERIES).optional();
    pub const BATTERY_SOC: InputList =
        Input::new("battery_soc", "%").wants(&["battery.soc"]).follows(BATTERIES).optional();
    pub const GRID: OptionalInput = Input::new("grid", "W").wants(&["grid.power"]).optional();
    pub const CONNECTED: OptionalInput =
        Input::new("connected", "").wants(&["grid.connected"]).follows(GRID).optional();
    pub const SERVICES: InputList = Input::new("services", "W")
        .about("What grid services add to PV, which is no surplus")
        .wants(&["plugin.service_power"])
        .list()
        .optional();
    pub const LIMIT: OptionalInput = Input::new("limit", "W")
        .about("A signal that limits all chargers together while it is present")
        .optional()
        .explicit();
    pub const AIR: OptionalInput =
        Input::new("air_temperature", "°C").wants(&["weather.air_temperature"]).optional();

    pub const IMPORT_PRICE: SeriesInput =
        Input::new("import_price", "/kWh").wants(&["tariff.import_price"]).series().optional();
    pub const EXPORT_PRICE: SeriesInput =
        Input::new("export_price", "/kWh").wants(&["tariff.export_price"]).series().optional();
    pub const LOAD_FORECAST: SeriesInput =
        Input::new("load_forecast", "W").wants(&["plugin.load_forecast"]).series().optional();
    pub const PV_FORECAST: SeriesInput =
        Input::new("pv_forecast", "W").wants(&["plugin.pv_forecast"]).series().optional();

    pub const PLAN: SeriesOutput =
        Output::new("plan", "W").about("The planned power of all chargers together").series();
    pub const SCHEDULE: SeriesOutputList =
        Output::new("plan_of", "W").about("The planned power of one").follows(CHARGERS).series();
    pub const SHORTFALL: OutputList = Output::new("shortfall", "Wh")
        .about("What the car will lack when it leaves")
        .follows(CHARGERS);
);
