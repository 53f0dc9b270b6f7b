use sitewatt_sdk::{Control, ControlList, Input, InputList, OptionalInput, Output};

const fn reading(
    name: &'static str,
    unit: &'static str,
    wants: &'static [&'static str],
) -> OptionalInput {
    Input::new(name, unit).wants(wants).optional()
}

sitewatt_sdk::ports!(
    pub const GENSET: Control = Control::new("genset", "").wants(&["genset.enabled"]);
    pub const BASE_LOAD: Control = Control::new("base_load", "W")
        .about("The set's power while it runs beside the grid")
        .wants(&["genset.power_setpoint"])
        .follows(GENSET)
        .optional();
    pub const POWER: OptionalInput = reading("power", "W", &["genset.power"]).follows(GENSET);
    pub const RUNNING: OptionalInput = reading("running", "", &["genset.running"]).follows(GENSET);
    pub const PV: ControlList = Control::new("pv", "W").wants(&["pv.power_setpoint"]).list();
    pub const PV_POWER: InputList = reading("pv_power", "W", &["pv.power"]).follows(PV);
    pub const BATTERY: Control =
        Control::new("battery", "W").wants(&["battery.power_setpoint"]).optional();
    pub const BATTERY_POWER: OptionalInput =
        reading("battery_power", "W", &["battery.power"]).follows(BATTERY);
    pub const SOC: OptionalInput = reading("soc", "%", &["battery.soc"]).follows(BATTERY);
    pub const MAX_DISCHARGE: OptionalInput =
        reading("max_discharge_power", "W", &["battery.max_discharge_power"]).follows(BATTERY);
    pub const MAX_CHARGE: OptionalInput =
        reading("max_charge_power", "W", &["battery.max_charge_power"]).follows(BATTERY);
    pub const GRID: OptionalInput = Input::new("grid", "W").wants(&["grid.power"]).optional();
    pub const CONNECTED: OptionalInput =
        reading("connected", "", &["grid.connected"]).follows(GRID);
    pub const ISLANDED: OptionalInput =
        Input::new("islanded", "").wants(&["plugin.islanded"]).optional();
    pub const SHED: Output =
        Output::new("shed", "W").about("The load that must go; if negative, what may return");
    pub const RESERVE: Output =
        Output::new("spinning_reserve", "W").about("What the set and the battery could add");
);
