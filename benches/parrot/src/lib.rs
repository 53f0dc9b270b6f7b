//! Gives the same answer at every step, so that a step costs only the host's work and the call.
//!
//! Its configuration is `[outputs, requests, status]`. Before `start`, its answer is empty.

#![allow(unsafe_code, clippy::too_many_arguments, reason = "generated")]

use std::sync::OnceLock;

use sitewatt::plugin::types::{Address, Output};

wit_bindgen::generate!({
    path: "../../sdk/wit/1.1.0",
    generate_all,
    inline: "package sitewatt:bench;
        world parrot { include sitewatt:plugin/plugin@1.1.0; export nothing: func(); }",
});

type Lines = (Vec<(u16, u16, f64)>, Vec<(u16, u16, [Option<f64>; 4])>, String);

static ANSWER: OnceLock<Answer> = OnceLock::new();

pub struct Parrot;

fn answer((outputs, requests, status): Lines) -> Answer {
    let output = |(port, item, value)| Output { address: Address { port, item }, value };
    let request = |(port, item, [target, offset, min, max]): (_, _, [_; 4])| Request {
        control: Address { port, item },
        target,
        offset,
        min,
        max,
    };
    Answer {
        outputs: outputs.into_iter().map(output).collect(),
        series: Vec::new(),
        requests: requests.into_iter().map(request).collect(),
        status,
        reasons: Vec::new(),
        job: None,
        alarms: Vec::new(),
        events: Vec::new(),
        save: false,
    }
}

impl Guest for Parrot {
    fn describe() -> Description {
        Description {
            name: "parrot".into(),
            version: "1".into(),
            summary: String::new(),
            ports: Vec::new(),
            period_s: 0.0,
            priority: 10,
            protective: false,
            config_schema: "{}".into(),
            commands: Vec::new(),
        }
    }

    fn start(setup: Setup) -> Result<Vec<Request>, Refusal> {
        let lines = serde_json::from_str(&setup.config)
            .map_err(|why| Refusal { key: Vec::new(), message: why.to_string() })?;
        ANSWER.get_or_init(|| answer(lines));
        Ok(Vec::new())
    }

    fn restore(_: Vec<u8>) -> Result<(), String> {
        Ok(())
    }

    fn step(_: Time, _: Vec<Option<Sample>>, _: Vec<Pending>, _: Vec<News>) -> Answer {
        ANSWER.get().cloned().unwrap_or_else(|| answer(Lines::default()))
    }

    fn command(_: Time, _: String, _: String) -> Result<String, String> {
        Ok(String::new())
    }

    fn work(job: Vec<u8>) -> Result<Vec<u8>, String> {
        Ok(job)
    }

    fn save() -> Vec<u8> {
        Vec::new()
    }

    fn nothing() {}
}

#[cfg(target_family = "wasm")]
export!(Parrot);
