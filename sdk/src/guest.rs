//! The component's exports. Only the SDK's macros should name this module.

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;

pub(crate) use self::bindings::sitewatt::plugin::types as wit;
use crate::Plugin;
pub use crate::port::typed::check_ports;
use crate::runner::{self, Runner};
use crate::step::Given;

#[allow(unsafe_code, clippy::all, reason = "generated")]
pub mod bindings {
    wit_bindgen::generate!({
        path: "wit/1.1.0",
        world: "plugin",
        pub_export_macro: true,
        default_bindings_module: "::sitewatt_sdk::guest::bindings",
        additional_derives: [PartialEq, serde::Serialize, serde::Deserialize],
    });
}

/// Makes a [`Plugin`](crate::Plugin) the exports of this crate's WebAssembly component.
#[macro_export]
macro_rules! export_plugin {
    ($plugin:ty) => {
        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code)]
        const _: () = {
            type Exported = $crate::guest::Exported<$plugin>;
    $crate::guest::bindings::export!(Exported with_types_in $crate::guest::bindings);
        };
        // Keeps the plugin in use for the compiler's lints where nothing exports it.
        #[cfg(not(target_arch = "wasm32"))]
        const _: fn() = $crate::guest::Exported::<$plugin>::keep;
    };
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Level {
    Debug,
    Info,
    Warning,
    Error,
}

/// Writes to the gateway's log, which limits length and rate; on the bench, to standard error.
pub fn log(level: Level, message: &str) {
    if cfg!(target_arch = "wasm32") {
        let level = match level {
            Level::Debug => wit::Level::Debug,
            Level::Info => wit::Level::Info,
            Level::Warning => wit::Level::Warning,
            Level::Error => wit::Level::Error,
        };
        bindings::log(level, message);
    } else {
        eprintln!("{level:?}: {message}");
    }
}

thread_local! {
    static RUNNER: RefCell<Option<Box<dyn Any>>> = const { RefCell::new(None) };
}

pub struct Exported<P>(PhantomData<P>);

impl<P: Plugin> Exported<P> {
    pub fn keep() {}

    #[expect(clippy::expect_used, reason = "the world says that `start` comes first")]
    fn with<T>(call: impl FnOnce(&mut Runner<P>) -> T) -> T {
        RUNNER.with_borrow_mut(|runner| {
            call(runner.as_mut().and_then(|any| any.downcast_mut()).expect("not started"))
        })
    }
}

/// A trap carries no text, so the reason goes through the log first.
fn report_panics() {
    std::panic::set_hook(Box::new(|panic| log(Level::Error, &panic.to_string())));
}

impl<P: Plugin> bindings::Guest for Exported<P> {
    fn describe() -> wit::Description {
        runner::describe::<P>()
    }

    fn start(setup: wit::Setup) -> Result<Vec<wit::Request>, wit::Refusal> {
        report_panics();
        let (runner, fallbacks) = Runner::<P>::start(setup)
            .map_err(|refusal| wit::Refusal { key: refusal.key, message: refusal.message })?;
        RUNNER.set(Some(Box::new(runner)));
        Ok(fallbacks)
    }

    fn restore(state: Vec<u8>) -> Result<(), String> {
        Self::with(|runner| runner.restore(&state))
    }

    fn step(
        now: wit::Time,
        samples: Vec<Option<wit::Sample>>,
        pending: Vec<wit::Pending>,
        news: Vec<wit::News>,
    ) -> wit::Answer {
        Self::with(|runner| runner.step(Given { now, samples, pending, news }))
    }

    fn command(now: wit::Time, name: String, arguments: String) -> Result<String, String> {
        Self::with(|runner| runner.command(now, &name, &arguments))
    }

    fn work(job: Vec<u8>) -> Result<Vec<u8>, String> {
        report_panics();
        P::work(&job)
    }

    fn save() -> Vec<u8> {
        Self::with(|runner| runner.save())
    }
}
