//! Checks what a plugin says of itself, before anything is built on it.

use crate::{CommandSpec, Descriptor, Port, Role, is_identifier};

const MAX_PORTS: usize = 128;
const MAX_COMMANDS: usize = 32;
const MAX_LABEL_BYTES: usize = 64;
const MAX_PERIOD_S: f64 = 86_400.0;

pub(crate) fn check_descriptor(descriptor: &Descriptor) -> Result<(), String> {
    if !is_identifier(&descriptor.name) {
        return Err("its name is not 1 to 64 letters, digits, `_` and `-`".to_owned());
    }
    if !is_label(&descriptor.version) {
        return Err("its version is not a short line of text".to_owned());
    }
    if !(0.0..=MAX_PERIOD_S).contains(&descriptor.period_s) {
        return Err("its period is not between zero and a day".to_owned());
    }
    if !(0..=100).contains(&descriptor.priority) {
        return Err("its priority is not between 0 and 100".to_owned());
    }
    if descriptor.ports.len() > MAX_PORTS {
        return Err(format!("it has more than {MAX_PORTS} ports"));
    }
    if descriptor.commands.len() > MAX_COMMANDS {
        return Err(format!("it has more than {MAX_COMMANDS} commands"));
    }
    for (index, CommandSpec { name, .. }) in descriptor.commands.iter().enumerate() {
        if !is_identifier(name) {
            return Err("a command is not named with letters, digits, `_` and `-`".to_owned());
        } else if descriptor.commands[..index].iter().any(|other| other.name == *name) {
            return Err(format!("its command `{name}` is declared twice"));
        }
    }
    for (index, port) in descriptor.ports.iter().enumerate() {
        check_port(port, &descriptor.ports[..index])
            .map_err(|fault| format!("its port {:?} {fault}", port.name))?;
    }
    Ok(())
}

fn check_port(port: &Port, earlier: &[Port]) -> Result<(), &'static str> {
    if !is_identifier(&port.name) {
        return Err("is not named with letters, digits, `_` and `-`");
    }
    if earlier.iter().any(|other| other.name == port.name) {
        return Err("is declared twice");
    }
    if !is_label(&port.unit) {
        return Err("has a unit that is not a short line of text");
    }
    if !port.wants.iter().all(|pattern| is_label(pattern) && pattern.contains('.')) {
        return Err("wants something that is not of the form `kind.quantity`");
    }
    if port.role == Role::Control && port.series {
        return Err("is a control, so it cannot be a series");
    }
    let can_be_followed = |name: &String| {
        earlier.iter().any(|p| &p.name == name && p.role != Role::Output && p.follows.is_none())
    };
    if !port.follows.iter().all(can_be_followed) {
        return Err("must follow an earlier input or control that follows nothing itself");
    }
    Ok(())
}

fn is_label(text: &str) -> bool {
    text.len() <= MAX_LABEL_BYTES && !text.contains(char::is_control)
}
