//! A plugin that asks of one device's power whatever the test tells it to.

use std::sync::{Arc, Mutex};

use sitewatt_control::{
    Address, Descriptor, Fault, Instance, Pending, PluginSpec, Port, Program, Request, Role,
    Setpoint, Setup, StartError, Started, StepInput, StepOutput,
};

#[derive(Clone)]
pub struct Asker {
    pub device: &'static str,
    descriptor: Descriptor,
    request: Arc<Mutex<Request>>,
}

impl Asker {
    pub fn new(device: &'static str) -> Self {
        let port = Port { name: "out".to_owned(), role: Role::Control, ..Port::default() };
        let descriptor =
            Descriptor { name: "asker".to_owned(), ports: vec![port], ..Descriptor::default() };
        Self { device, descriptor, request: Arc::default() }
    }

    pub fn ask(&self, setpoint: Setpoint) {
        let Pending { value: target, min, max } = setpoint.into();
        *self.request.lock().unwrap() = Request { target, offset: None, min, max };
    }

    pub fn plugin(&self) -> (PluginSpec, Arc<dyn Program>) {
        let bind = [("out".to_owned(), vec![format!("{}.power_setpoint", self.device)])].into();
        let spec = PluginSpec { name: "asker".to_owned(), bind, ..PluginSpec::default() };
        (spec, Arc::new(self.clone()))
    }
}

impl Program for Asker {
    fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    fn fingerprint(&self) -> &str {
        "asker"
    }

    fn start(&self, _: &Setup) -> Result<Started, StartError> {
        Ok(Started { instance: Box::new(self.clone()), fallbacks: Vec::new() })
    }

    fn work(&self, _: &str, _: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        Err(Fault("it has no jobs".to_owned()))
    }
}

impl Instance for Asker {
    fn step(&mut self, _: &StepInput<'_>) -> Result<StepOutput, Fault> {
        let requests = vec![(Address { port: 0, item: 0 }, *self.request.lock().unwrap())];
        Ok(StepOutput { requests, ..StepOutput::default() })
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        Ok(Vec::new())
    }

    fn restore(&mut self, _: &[u8]) -> Result<Result<(), String>, Fault> {
        Ok(Ok(()))
    }
}
