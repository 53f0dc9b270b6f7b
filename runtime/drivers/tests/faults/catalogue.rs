//! Adding a driver, and what happens when one has a bug.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use sitewatt_drivers::{BUILT_IN, Catalogue, Context, Driver, DriverType, Work};

use crate::{rig::Rig, toy};

const LAMP: &str = "[devices.lamp]\nkind = 'load'\ndriver = 'toy'\n";

fn with(driver: DriverType) -> Catalogue<'static> {
    Catalogue([BUILT_IN.0, &[driver]].concat().leak())
}

#[tokio::test]
async fn a_new_driver_is_one_module_and_one_line() {
    let catalogue = with(toy::DRIVER);
    assert!(sitewatt_config::parse_toml(&catalogue.keys()).unwrap().contains_key("Driver-toy"));
    let mut rig = Rig::with_drivers(catalogue, LAMP);
    rig.reads("lamp.power", Some(60.0)).await;
    rig.hold("lamp.enabled", Some(0.0));
    rig.reads("lamp.power", Some(0.0)).await;

    // An edit restarts the lamp as on. The driver has no code to switch it off again.
    rig.apply(&format!("{LAMP}watts = 40"));
    rig.polls(20).await;
    rig.reads("lamp.power", Some(0.0)).await;
    rig.hold("lamp.enabled", None);
    rig.reads("lamp.power", Some(40.0)).await;
}

/// The toy, but that its first write makes it panic.
struct Buggy(Arc<dyn Driver>, AtomicBool);

impl Driver for Buggy {
    fn write_rules(&self, control: &str) -> Result<sitewatt_control::WriteRules, String> {
        self.0.write_rules(control)
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let (writes, work) = (context.writes.clone(), self.0.clone().start(context));
        let has_failed = self.1.swap(true, Relaxed);
        Box::pin(async move {
            tokio::select! {
                biased;
                _pending = writes.next(), if !has_failed => panic!("a slip"),
                () = work => {}
            }
        })
    }
}

#[tokio::test]
async fn a_driver_that_panics_raises_an_alarm_is_restarted_and_gets_its_write_again() {
    let prepare = |device: &_, problems: &_| {
        let toy = (toy::DRIVER.prepare)(device, problems)?;
        Some(Arc::new(Buggy(toy, false.into())) as Arc<dyn Driver>)
    };
    let mut rig = Rig::with_drivers(with(DriverType { prepare, ..toy::DRIVER }), LAMP);
    rig.reads("lamp.power", Some(60.0)).await;
    rig.hold("lamp.enabled", Some(0.0));
    assert!(rig.problem("its driver has failed").await.contains("a slip"));
    rig.reads("lamp.power", Some(0.0)).await;
}

#[test]
fn every_key_that_names_a_file_is_declared_so_that_the_file_is_watched() {
    for driver in BUILT_IN.0 {
        let tables = sitewatt_config::parse_toml(driver.keys).unwrap();
        let keys = tables.values().flat_map(|table| table.as_object().unwrap().keys());
        for key in keys.filter(|key| key.ends_with("_file") || *key == "dbc") {
            let is_declared = driver.files.iter().any(|file| file.rsplit('.').next() == Some(key));
            assert!(is_declared, "{}: {key}", driver.name);
        }
    }
}
