//! The versions of the WIT world. A component names its own, and the host has bindings for each.

#![allow(clippy::duplicate_mod, reason = "`both.rs` is compiled against each version's types")]

pub(crate) mod v1_0;
pub(crate) mod v1_1;

use sitewatt_control::{
    Address, CommandSpec, Descriptor, Now, Request, Setup, StepInput, StepOutput,
};
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, InstancePre, Linker};
use wasmtime::{Result, Store, StoreContextMut, Trap};

use crate::Error;
use crate::guest::Context;
use crate::log::printable;
use crate::schema::Violation;

const TYPES: &str = "sitewatt:plugin/types@";
/// Logging costs the host time, so the plugin pays for it: this much, and one for each byte.
const FUEL_PER_LOG_LINE: u64 = 10_000;

/// A component that is ready for quick instantiation.
pub(crate) enum Linked {
    V1_0(v1_0::PluginPre<Context>),
    V1_1(v1_1::PluginPre<Context>),
}

/// What a plugin says of itself, with its schemas still as text.
pub(crate) struct Described {
    pub descriptor: Descriptor,
    pub config_schema: String,
    pub commands: Vec<(CommandSpec, String)>,
}

pub(crate) type Fallbacks = Vec<(Address, Request)>;

/// The functions of an instance, in the engine's types.
pub(crate) trait Exports: Send {
    fn describe(&self, store: &mut Store<Context>) -> Result<Described>;
    fn start(
        &self,
        store: &mut Store<Context>,
        setup: &Setup,
    ) -> Result<Result<Fallbacks, Violation>>;
    fn restore(&self, store: &mut Store<Context>, state: &[u8]) -> Result<Result<(), String>>;
    fn step(&mut self, store: &mut Store<Context>, input: &StepInput<'_>) -> Result<StepOutput>;
    fn command(
        &self,
        store: &mut Store<Context>,
        now: Now,
        name: &str,
        arguments: &str,
    ) -> Result<Result<String, String>>;
    fn work(&self, store: &mut Store<Context>, job: &[u8]) -> Result<Result<Vec<u8>, String>>;
    fn save(&self, store: &mut Store<Context>) -> Result<Vec<u8>>;
}

impl Linked {
    /// Checks a component against the world that it names.
    pub fn new(component: &Component) -> Result<Self, Error> {
        let version = version_of(component)?;
        let link: fn(InstancePre<Context>) -> Result<Self> = match version.rsplit_once('.') {
            Some(("1.0", _)) => |linked| v1_0::PluginPre::new(linked).map(Self::V1_0),
            Some(("1.1", _)) => |linked| v1_1::PluginPre::new(linked).map(Self::V1_1),
            _ => return Err(Error::UnknownWorld(version)),
        };
        let mut linker = Linker::new(component.engine());
        let linked = (linker.root().func_wrap("log", log))
            .and_then(|()| linker.instantiate_pre(component))
            .and_then(link);
        linked.map_err(|error| Error::WrongWorld(version, printable(&format!("{error:#}"))))
    }

    pub fn version(&self) -> &'static str {
        match self {
            Self::V1_0(_) => "1.0.0",
            Self::V1_1(_) => "1.1.0",
        }
    }

    pub fn engine(&self) -> &wasmtime::Engine {
        match self {
            Self::V1_0(linked) => linked.engine(),
            Self::V1_1(linked) => linked.engine(),
        }
    }

    pub fn instantiate(&self, store: &mut Store<Context>) -> Result<Box<dyn Exports>> {
        match self {
            Self::V1_0(linked) => linked.instantiate(store).map(v1_0::exports),
            Self::V1_1(linked) => linked.instantiate(store).map(v1_1::exports),
        }
    }
}

/// One that names no version is taken to be of the first.
fn version_of(component: &Component) -> Result<String, Error> {
    let mut version = "1.0.0".to_owned();
    for (name, item) in component.component_type().imports(component.engine()) {
        if let Some(named) = name.strip_prefix(TYPES) {
            version = printable(named);
        } else if name != "log" && !matches!(item.ty, ComponentItem::Type(_)) {
            return Err(Error::UnknownImport(printable(name)));
        }
    }
    Ok(version)
}

/// The levels are the same in each version, and types are matched by their form.
fn log(
    mut store: StoreContextMut<'_, Context>,
    (level, text): (v1_1::wit::Level, String),
) -> Result<()> {
    let cost = FUEL_PER_LOG_LINE + text.len() as u64;
    let fuel = store.get_fuel()?.checked_sub(cost).ok_or(Trap::OutOfFuel)?;
    store.data_mut().log.write(level, &text);
    store.set_fuel(fuel)
}
