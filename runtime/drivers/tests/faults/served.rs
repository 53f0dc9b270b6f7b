use sitewatt_control::Setpoint::{Bounds, Released, Value};
use sitewatt_drivers::stand_in::{Profile, Server};

use crate::rig::{BATTERY, Rig, pv, table};

async fn server() -> (Server, String) {
    let server = Server::bind(([127, 0, 0, 1], 0).into()).await.unwrap();
    let url = format!("tcp://{}", server.address());
    (server, url)
}

#[tokio::test]
async fn served_devices_are_read_and_steered_by_the_driver() {
    let (server, url) = server().await;
    let battery =
        server.add(1, "b", Profile::Battery { rated_power_w: 5e3, capacity_wh: 1e5 }).unwrap();
    let weather = server.add(2, "w", Profile::Weather).unwrap();
    battery.set("power", Some(-1200.0));
    battery.set("soc", Some(47.5));
    weather.set("irradiance", Some(812.0));
    weather.set("module_temperature", Some(-3.4));
    let tables = [table("b", "battery", &url, BATTERY), table("w", "weather", &url, "unit = 2")];
    let mut rig = Rig::start(&tables.concat());
    rig.reads("b.power", Some(-1200.0)).await;
    rig.reads("b.soc", Some(47.5)).await;
    rig.reads("w.irradiance", Some(812.0)).await;
    rig.reads("w.module_temperature", Some(-3.4)).await;
    for setpoint in [Value(-2500.0), Bounds { min: Some(-1000.0), max: Some(0.0) }, Released] {
        rig.steer("b", setpoint);
        rig.until(|_| battery.setpoint("power_setpoint") == setpoint).await;
    }
}

#[tokio::test]
async fn an_inverter_that_hears_no_more_reverts_to_its_fallback_even_from_released() {
    let (server, url) = server().await;
    let inverter = server.add(1, "pv", Profile::Pv { rated_power_w: 10_000.0 }).unwrap();
    let settings = "revert_after = '2s'\nfallback = { power_setpoint = 500 }";
    let mut rig = Rig::start(&pv(&url, settings));
    rig.steer("pv", Released);
    rig.until(|_| inverter.setpoint("power_setpoint") == Value(10_000.0)).await;
    drop(server);
    rig.until(|_| inverter.setpoint("power_setpoint") == Value(500.0)).await;
}
