//! A whole driver, to show what one takes: a lamp that draws 60 W while it is on.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use sitewatt_config::{Declaration, Device, Problems};
use sitewatt_control::{Write, WriteOutcome, WriteRules};
use sitewatt_drivers::{Connection, Context, Driver, DriverType, Side, Work};

pub const DRIVER: DriverType = DriverType {
    name: "toy",
    keys: r#"
[Driver-toy]
"+" = "AnyDevice"
watts = "1..1000: What it draws while it is on"
"#,
    files: &[],
    declare: |_| Declaration::default(),
    prepare,
};

struct Lamp {
    watts: f64,
    poll: Duration,
}

fn prepare(device: &Device, problems: &Problems) -> Option<Arc<dyn Driver>> {
    let mut section = device.settings.open(problems);
    let watts = section.number("watts", 1.0..=1000.0).unwrap_or(60.0);
    section.finish();
    Some(Arc::new(Lamp { watts, poll: device.poll }))
}

impl Driver for Lamp {
    fn write_rules(&self, control: &str) -> Result<WriteRules, String> {
        (control == "enabled").then(WriteRules::default).ok_or("a lamp is on or off".to_owned())
    }

    fn start(self: Arc<Self>, Context { reporter, writes, .. }: Context) -> Work {
        Box::pin(async move {
            let (mut polls, mut is_on) = (tokio::time::interval(self.poll), true);
            reporter.connected(Connection { session: 0, takes_bounds: false });
            reporter.health(Side::Reading, None);
            loop {
                tokio::select! {
                    _ = polls.tick() => {
                        let power = ("power".into(), Some(if is_on { self.watts } else { 0.0 }));
                        reporter.readings(Instant::now(), vec![power]).await;
                    }
                    pending = writes.next() => {
                        if let Write::Setpoint(write) = &pending.write {
                            is_on = write.setpoint.value() != Some(0.0);
                        }
                        pending.answer(WriteOutcome::Taken);
                    }
                }
            }
        })
    }
}
