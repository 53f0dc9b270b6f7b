use serde_json::json;

use super::commands::assert_refused;
use super::rig::{Rig, START};
use crate::*;

fn allowed() -> (Rig, PluginCommand) {
    let mut rig = Rig::new();
    let scope = "may_command = ['droop.set']\nbounds.'droop.set.to' = [1, 5]\nmay_signal";
    rig.edit("may_signal", scope);
    rig.outside.log.clear();
    let command = json!({
        "site": "barn", "party": "utility", "id": "first", "issued": START, "expires": START + 60.0,
        "plugin": "droop", "command": "set", "arguments": { "to": 3 },
    });
    (rig, serde_json::from_value(command).unwrap())
}

fn send(rig: &mut Rig, command: &PluginCommand) {
    rig.give(Input::Command { id: command.id.clone(), message: command.sign(&rig.key).into() });
}

fn calls(rig: &Rig) -> usize {
    rig.outside.log.iter().filter(|line| line.starts_with("droop.")).count()
}

#[test]
fn a_command_is_passed_on_once_also_across_a_restart_and_gets_the_plugins_answer() {
    let (mut rig, command) = allowed();
    send(&mut rig, &command);
    assert!(rig.outside.log.contains(&"droop.set {\"to\":3}".to_owned()));
    assert_eq!(rig.outside.answers, []);
    let (id, party) = ("first".to_owned(), "utility".to_owned());
    rig.give(Input::PluginAnswered { id, party, outcome: Ok("it is 3".to_owned()) });
    assert_eq!(rig.outside.answers[0].answer.as_deref(), Some("it is 3"));
    rig.restart();
    send(&mut rig, &command);
    assert_refused(&rig, "carried out already");
    assert_eq!(calls(&rig), 0);
}

#[test]
fn a_command_that_the_owner_does_not_allow_never_reaches_the_plugin() {
    let (mut rig, good) = allowed();
    let with = |arguments| PluginCommand {
        arguments: serde_json::from_value(arguments).unwrap(),
        ..good.clone()
    };
    for (command, reason) in [
        (with(json!({ "to": 6 })), "the owner allows"),
        (with(json!({ "to": "6" })), "the owner allows"),
        (PluginCommand { command: "reset".into(), ..good.clone() }, "may_command"),
        (PluginCommand { site: "other".into(), ..good.clone() }, "another site"),
        (PluginCommand { party: "other".into(), ..good.clone() }, "not signed"),
        (PluginCommand { expires: START, ..good.clone() }, "expired"),
        (PluginCommand { expires: START + 7200.0, ..good.clone() }, "more than an hour"),
    ] {
        send(&mut rig, &command);
        assert_refused(&rig, reason);
    }
    assert_eq!(calls(&rig), 0);
}
