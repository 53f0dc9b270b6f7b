use sitewatt_sdk::{Control, ControlList, Input, InputList, OptionalInput, Output};

const fn signal(name: &'static str, unit: &'static str, about: &'static str) -> OptionalInput {
    Input::new(name, unit).about(about).optional().explicit()
}

const fn reading(
    name: &'static str,
    unit: &'static str,
    wants: &'static [&'static str],
) -> OptionalInput {
    Input::new(name, unit).wants(wants).optional()
}

sitewatt_sdk::ports!(
    pub const GRID: OptionalInput = Input::new("grid", "W").wants(&["grid.power"]).optional();
    pub const CONNECTED: OptionalInput =
        reading("connected", "", &["grid.connected"]).follows(GRID);
    pub const VOLTAGE: OptionalInput = reading("voltage", "V", &["grid.voltage"]).follows(GRID);
    pub const CURRENT_L1: OptionalInput =
        reading("current_l1", "A", &["grid.current_l1"]).follows(GRID);
    pub const CURRENT_L2: OptionalInput =
        reading("current_l2", "A", &["grid.current_l2"]).follows(GRID);
    pub const CURRENT_L3: OptionalInput =
        reading("current_l3", "A", &["grid.current_l3"]).follows(GRID);
    pub const POWER_L1: OptionalInput = reading("power_l1", "W", &["grid.power_l1"]).follows(GRID);
    pub const POWER_L2: OptionalInput = reading("power_l2", "W", &["grid.power_l2"]).follows(GRID);
    pub const POWER_L3: OptionalInput = reading("power_l3", "W", &["grid.power_l3"]).follows(GRID);
    pub const PV: ControlList =
        Control::new("pv", "W").wants(&["pv.power_setpoint"]).list().optional();
    pub const PV_POWER: InputList = reading("pv_power", "W", &["pv.power"]).follows(PV);
    pub const BATTERIES: ControlList =
        Control::new("batteries", "W").wants(&["battery.power_setpoint"]).list().optional();
    pub const BATTERY_POWER: InputList =
        reading("battery_power", "W", &["battery.power"]).follows(BATTERIES);
    pub const SOC: InputList = reading("soc", "%", &["battery.soc"]).follows(BATTERIES);
    pub const MAX_CHARGE: InputList =
        reading("max_charge_power", "W", &["battery.max_charge_power"]).follows(BATTERIES);
    pub const MAX_DISCHARGE: InputList =
        reading("max_discharge_power", "W", &["battery.max_discharge_power"]).follows(BATTERIES);
    pub const CHARGERS: ControlList =
        Control::new("chargers", "W").wants(&["ev-charger.power_setpoint"]).list().optional();
    pub const CHARGER_POWER: InputList =
        reading("charger_power", "W", &["ev-charger.power"]).follows(CHARGERS);
    pub const PLUGGED: InputList =
        reading("plugged", "", &["ev-charger.plugged"]).follows(CHARGERS);
    pub const CHARGER_L1: InputList =
        reading("charger_current_l1", "A", &["ev-charger.current_l1"]).follows(CHARGERS);
    pub const CHARGER_L2: InputList =
        reading("charger_current_l2", "A", &["ev-charger.current_l2"]).follows(CHARGERS);
    pub const CHARGER_L3: InputList =
        reading("charger_current_l3", "A", &["ev-charger.current_l3"]).follows(CHARGERS);
    pub const CIRCUITS: InputList = reading("circuits", "A", &["circuit.current_l1"])
        .about("The first current of each circuit whose fuse it holds")
        .list();
    pub const CIRCUIT_L2: InputList =
        reading("circuit_current_l2", "A", &["circuit.current_l2"]).follows(CIRCUITS);
    pub const CIRCUIT_L3: InputList =
        reading("circuit_current_l3", "A", &["circuit.current_l3"]).follows(CIRCUITS);
    pub const CIRCUIT_POWER: InputList =
        reading("circuit_power", "W", &["circuit.power"]).follows(CIRCUITS);
    pub const CIRCUIT_POWER_L1: InputList =
        reading("circuit_power_l1", "W", &["circuit.power_l1"]).follows(CIRCUITS);
    pub const CIRCUIT_POWER_L2: InputList =
        reading("circuit_power_l2", "W", &["circuit.power_l2"]).follows(CIRCUITS);
    pub const CIRCUIT_POWER_L3: InputList =
        reading("circuit_power_l3", "W", &["circuit.power_l3"]).follows(CIRCUITS);
    pub const IMPORT_SIGNAL: OptionalInput =
        signal("import_signal", "W", "A utility's import limit");
    pub const EXPORT_SIGNAL: OptionalInput =
        signal("export_signal", "W", "A utility's export limit");
    pub const EXPORT_PERCENT: OptionalInput =
        signal("export_percent", "%", "The same, as a share of the plant");
    pub const RELAY_60: OptionalInput =
        signal("relay_60", "", "While it is 1, export is held to 60 % of the plant");
    pub const RELAY_30: OptionalInput = signal("relay_30", "", "The same for 30 %");
    pub const RELAY_0: OptionalInput = signal("relay_0", "", "The same for no export");
    pub const DIM: OptionalInput =
        signal("dim", "", "1 while the operator dims devices under section 14a EnWG");
    pub const DIMMED_LOADS: InputList =
        signal("dimmed_loads", "W", "Heat pumps and the like under section 14a").list();
    pub const DIMMED_SWITCHES: ControlList = Control::new("dimmed_switches", "")
        .about("The switches of those loads")
        .wants(&["load.enabled"])
        .follows(DIMMED_LOADS)
        .optional();
    pub const DIMMED_UNMETERED: ControlList = Control::new("dimmed_unmetered", "")
        .about("The switches of such loads that have no power reading")
        .wants(&["load.enabled"])
        .list()
        .optional()
        .explicit();
    pub const IMPORT_LIMIT: Output = Output::new("import_limit", "W").about("The limit in force");
    pub const EXPORT_LIMIT: Output = Output::new("export_limit", "W").about("The limit in force");
    pub const PHASE_IMPORT_LIMIT: Output =
        Output::new("phase_import_limit", "A").about("The limit on each phase");
    pub const PHASE_EXPORT_LIMIT: Output =
        Output::new("phase_export_limit", "A").about("The limit on each phase");
    pub const METER_DELAY: Output = Output::new("meter_delay", "s").about("Once it is learned");
);

pub const CURRENTS: [OptionalInput; 3] = [CURRENT_L1, CURRENT_L2, CURRENT_L3];
pub const PHASE_POWERS: [OptionalInput; 3] = [POWER_L1, POWER_L2, POWER_L3];
pub const CHARGER_CURRENTS: [InputList; 3] = [CHARGER_L1, CHARGER_L2, CHARGER_L3];
pub const CIRCUIT_CURRENTS: [InputList; 3] = [CIRCUITS, CIRCUIT_L2, CIRCUIT_L3];
pub const CIRCUIT_PHASE_POWERS: [InputList; 3] =
    [CIRCUIT_POWER_L1, CIRCUIT_POWER_L2, CIRCUIT_POWER_L3];
