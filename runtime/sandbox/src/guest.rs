//! One instance of a component, and the metering of each call into it.

use sitewatt_control::Fault;
use wasmtime::{Store, Trap};

use crate::Limits;
use crate::limits::Allowance;
use crate::log::{Log, printable};
use crate::world::{Exports, Linked};

/// The most that one call may hand to the host.
const MAX_TRANSFER_BYTES: usize = 4 << 20;

pub(crate) struct Context {
    pub allowance: Allowance,
    pub log: Log,
}

pub(crate) struct Guest {
    store: Store<Context>,
    exports: Box<dyn Exports>,
}

impl Guest {
    pub fn new(linked: &Linked, name: &str, limits: &Limits) -> Result<Self, Fault> {
        let mut store = new_store(linked, name, limits);
        let exports = metered(&mut store, limits.job_fuel, |store| linked.instantiate(store))?;
        Ok(Self { store, exports })
    }

    pub fn call<T>(
        &mut self,
        fuel: u64,
        call: impl FnOnce(&mut dyn Exports, &mut Store<Context>) -> wasmtime::Result<T>,
    ) -> Result<T, Fault> {
        metered(&mut self.store, fuel, |store| call(&mut *self.exports, store))
    }
}

pub(crate) fn new_store(linked: &Linked, name: &str, limits: &Limits) -> Store<Context> {
    let context = Context { allowance: Allowance::new(limits), log: Log::new(name) };
    let mut store = Store::new(linked.engine(), context);
    store.limiter(|context| &mut context.allowance);
    store.set_hostcall_fuel(MAX_TRANSFER_BYTES);
    store
}

pub(crate) fn metered<T>(
    store: &mut Store<Context>,
    fuel: u64,
    call: impl FnOnce(&mut Store<Context>) -> wasmtime::Result<T>,
) -> Result<T, Fault> {
    store.data_mut().log.last_error = None;
    store.set_fuel(fuel).and_then(|()| call(store)).map_err(|error| {
        Fault(match (error.downcast_ref::<Trap>(), store.data_mut().log.last_error.take()) {
            (Some(Trap::OutOfFuel), _) => format!("ran out of fuel (limit {fuel})"),
            (Some(_), Some(reason)) => format!("trapped: {reason}"),
            (Some(trap), None) => format!("trapped: {trap}"),
            (None, _) => printable(&error.root_cause().to_string()),
        })
    })
}
