//! The registers of one served unit, and its revert timers.

use std::time::Duration;

use sitewatt_control::Setpoint;
use sunspec::{SUNS_IDENTIFIER, Value as _};
use tokio::time::Instant;
use tokio_modbus::ExceptionCode;

use crate::{
    modbus::MAX_READ,
    sunspec::{
        discovery::Header,
        model::{Model, points},
        quantities::{Formula, Role},
    },
};

pub(crate) const BASE: u16 = 40000;

/// The functions that revert: model, enabling point, and the stem of their other points' names.
const FUNCTIONS: [(u16, &str, &str); 4] = [
    (704, "VarSetEna", "VarSet"),
    (704, "WMaxLimPctEna", "WMaxLimPct"),
    (704, "WSetEna", "WSet"),
    (124, "StorCtl_Mod", "InOutWRte_"),
];

#[derive(Clone)]
pub(super) struct Image {
    role: Role,
    models: Vec<Model>,
    deadlines: [Option<Instant>; FUNCTIONS.len()],
}

impl Image {
    /// Every point starts as not implemented.
    fn new(role: Role, chain: &[(u16, u16)]) -> Self {
        let mut models = Vec::new();
        let mut address = BASE + 2;
        for &(id, length) in chain {
            let blank = vec![0; usize::from(length) + 2];
            let Some(mut model) = Model::new(Header { id, address, length }, blank) else {
                continue;
            };
            for point in points(&model.layout) {
                model.store(point.offset, &point.sentinel());
            }
            model.store(0, &[id, length]);
            models.push(model);
            address += length + 2;
        }
        Self { role, models, deadlines: Default::default() }
    }

    /// The chain starts with the common model.
    pub fn named(role: Role, chain: &[(u16, u16)], name: &str, unit: u8) -> Self {
        let mut image = Self::new(role, chain);
        image.set_text("Mn", "sitewatt");
        image.set_text("Md", name);
        image.set_text("SN", &unit.to_string());
        image.set_all(1, &[("DA", unit.into())]);
        image
    }

    pub fn registers(&self) -> impl Iterator<Item = &u16> {
        self.models.iter().flat_map(|model| &model.registers)
    }

    fn set_text(&mut self, name: &str, text: &str) {
        if let Some(common) = self.models.first_mut()
            && let Some(point) = common.point(name)
        {
            let text = text[..text.floor_char_boundary(2 * point.size)].to_owned();
            common.store(point.offset, &text.encode());
        }
    }

    pub fn set_all(&mut self, id: u16, values: &[(&str, f64)]) {
        for (name, value) in values {
            self.set(id, name, Some(*value));
        }
    }

    pub fn set_quantity(&mut self, quantity: &str, value: Option<f64>) {
        for (_, ids, formula) in self.role.sources().filter(|source| source.0 == quantity) {
            let names = match formula {
                // The reference of the percentages must not move under a standing set-point.
                Formula::Is("WChaMax") => continue,
                Formula::Is(name) | Formula::Counter(name) | Formula::Directed(name, _) => {
                    std::slice::from_ref(name)
                }
                Formula::Mean(names) => names,
                _ => continue,
            };
            for id in *ids {
                names.iter().for_each(|name| self.set(*id, name, value));
            }
        }
    }

    fn set(&mut self, id: u16, name: &str, value: Option<f64>) {
        if let Some(model) = self.models.iter_mut().find(|model| model.header.id == id)
            && let Some(point) = model.point(name)
        {
            let words = value.and_then(|value| point.encode(value, &model.registers));
            model.store(point.offset, &words.unwrap_or_else(|| point.sentinel()));
        }
    }

    fn get(&self, id: u16, name: &str) -> Option<f64> {
        self.models.iter().find(|model| model.header.id == id)?.number(name)
    }

    pub fn read(&self, address: u16, count: u16) -> Result<Vec<u16>, ExceptionCode> {
        let count = usize::from(count);
        if !(1..=MAX_READ).contains(&count) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let start = address.checked_sub(BASE).ok_or(ExceptionCode::IllegalDataAddress)?;
        let all = SUNS_IDENTIFIER.iter().chain(self.registers()).chain(&[0xFFFF, 0]);
        let words: Vec<u16> = all.skip(start.into()).take(count).copied().collect();
        if words.len() == count { Ok(words) } else { Err(ExceptionCode::IllegalDataAddress) }
    }

    /// Only the implemented, writable points of the control models take a write.
    pub fn write(&mut self, at: u16, words: &[u16], now: Instant) -> Result<(), ExceptionCode> {
        let refused = ExceptionCode::IllegalDataAddress;
        let model = self.models.iter_mut().rfind(|model| model.header.address <= at);
        let model = model.ok_or(refused)?;
        let (id, start) = (model.header.id, usize::from(at - model.header.address));
        let span = start..start + words.len();
        let mut touched = points(&model.layout);
        touched.retain(|point| span.contains(&point.offset) && point.range().end <= span.end);
        let open = touched.iter().filter(|p| p.writable && p.value(&model.registers).is_some());
        if ![703, 704, 124].contains(&id)
            || open.map(|point| point.size).sum::<usize>() != span.len()
        {
            return Err(refused);
        }
        let mut after = model.clone();
        after.store(start, words);
        if touched.iter().any(|point| point.value(&after.registers).is_none()) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        *model = after;
        for (deadline, (_, enable, stem)) in
            self.deadlines.iter_mut().zip(FUNCTIONS).filter(|(_, function)| function.0 == id)
        {
            let timer = format!("{stem}RvrtTms");
            let restarts = |name: &&str| model.point(name).is_some_and(|p| touched.contains(&p));
            if [enable, stem, &timer].iter().any(restarts) {
                let seconds = model.number(&timer).filter(|seconds| *seconds > 0.0);
                let running = seconds.filter(|_| model.number(enable) != Some(0.0));
                *deadline = running.map(|seconds| now + Duration::from_secs_f64(seconds));
            }
        }
        Ok(())
    }

    pub fn revert(&mut self, now: Instant) {
        for (index, (id, enable, stem)) in FUNCTIONS.into_iter().enumerate() {
            if self.deadlines[index].take_if(|deadline| *deadline <= now).is_some() {
                self.set(id, stem, self.get(id, &format!("{stem}Rvrt")));
                self.set(id, enable, self.get(id, &format!("{stem}EnaRvrt")).or(Some(0.0)));
            }
        }
    }

    pub fn setpoint(&self, control: &str) -> Setpoint {
        let value = match control {
            "power_setpoint" => return self.power_setpoint(),
            "reactive_power_setpoint" => {
                self.get(704, "VarSet").filter(|_| self.get(704, "VarSetEna") == Some(1.0))
            }
            "enabled" => self.get(703, "ES").filter(|permit| *permit == 0.0),
            _ => None,
        };
        value.map_or(Setpoint::Released, Setpoint::Value)
    }

    fn power_setpoint(&self) -> Setpoint {
        let share = |id, name, of: Option<f64>| Some(self.get(id, name)? * of? / 100.0);
        let enabled = |name| self.get(704, name) == Some(1.0);
        let cap = share(704, "WMaxLimPct", self.get(702, "WMaxRtg"));
        let cap = cap.filter(|_| enabled("WMaxLimPctEna"));
        if self.role != Role::Storage {
            return cap.map_or(Setpoint::Released, Setpoint::Value);
        }
        if let Some(watts) = self.get(704, "WSet").filter(|_| enabled("WSetEna")) {
            return Setpoint::Value(cap.map_or(watts, |cap| watts.min(cap)));
        }
        let mode = self.get(124, "StorCtl_Mod").unwrap_or(0.0) as u16;
        let rate =
            |bit, name| share(124, name, self.get(124, "WChaMax")).filter(|_| mode & bit != 0);
        let max = [rate(2, "OutWRte"), cap].into_iter().flatten().reduce(f64::min);
        match (rate(1, "InWRte").map(|charge| -charge), max) {
            (None, None) => Setpoint::Released,
            (Some(min), Some(max)) if min >= max => Setpoint::Value(max),
            (min, max) => Setpoint::Bounds { min, max },
        }
    }
}
