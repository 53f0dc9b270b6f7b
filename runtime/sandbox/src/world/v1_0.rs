//! The world 1.0.0, which is frozen.

#[path = "both.rs"]
mod both;

use sitewatt_control::{News, Setup};
use wasmtime::{Result, Store};

pub(crate) use self::bindings::sitewatt::plugin::types as wit;
pub(crate) use self::bindings::{Plugin, PluginPre};
pub(crate) use self::both::exports;
use self::both::{answer, described};
use crate::guest::Context;

mod bindings {
    wasmtime::component::bindgen!({ path: "../../sdk/wit/1.0.0", world: "plugin" });
}

fn setup(setup: &Setup) -> wit::Setup {
    wit::Setup {
        name: setup.name.clone(),
        config: setup.config.to_string(),
        site: both::site(&setup.site),
        period_s: setup.period_s,
        devices: both::devices(setup),
        bindings: both::bindings(setup),
    }
}

fn news(news: &News) -> Option<wit::News> {
    match news {
        News::Series(address, slots) => Some(both::series(*address, slots)),
        News::JobDone(bytes) => Some(wit::News::JobDone(bytes.clone())),
        News::JobFailed(reason) => Some(wit::News::JobFailed(reason.clone())),
        News::Outcome(..) | News::Health(..) => None,
    }
}

fn command(
    _: &Plugin,
    _: &mut Store<Context>,
    _: wit::Time,
    _: &str,
    _: &str,
) -> Result<Result<String, String>> {
    Ok(Err("it takes no commands".to_owned()))
}
