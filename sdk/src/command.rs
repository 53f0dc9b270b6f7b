//! What a person or a permitted party can tell a plugin to do.

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::guest::wit;
use crate::runner::schema_of;
use crate::{Plugin, Wall};

/// How a plugin obeys the command whose arguments are a `C`.
///
/// `C`'s doc comments and ranges become the command's summary and schema, as for a configuration.
pub trait Obey<C>: Plugin {
    /// Gives one line for whoever asked, or why it refuses. A step and a save follow, so it need
    /// only change the state. A refusal undoes all changes.
    ///
    /// It is called also while a required input is absent.
    fn obey(&self, command: C, state: &mut Self::State, now: Moment) -> Result<String, String>;
}

/// When a command has come.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Moment {
    /// On the clock of [`Step::now_s`](crate::Step::now_s).
    pub now_s: f64,
    pub wall: Option<Wall>,
}

type Handler<P> = fn(&P, Value, &mut <P as Plugin>::State, Moment) -> Result<String, String>;

/// One entry of [`Plugin::COMMANDS`].
pub struct Command<P: Plugin> {
    pub(crate) name: &'static str,
    is_everyday: bool,
    pub(crate) schema: fn() -> Value,
    pub(crate) handler: Handler<P>,
}

impl<P: Plugin> Command<P> {
    pub const fn new<C: DeserializeOwned + JsonSchema>(name: &'static str) -> Self
    where
        P: Obey<C>,
    {
        Self { name, is_everyday: false, schema: arguments_schema::<C>, handler: handle::<P, C> }
    }

    /// It is for those who live or work at the site, and cannot weaken a protection.
    pub const fn everyday(self) -> Self {
        Self { is_everyday: true, ..self }
    }

    pub(crate) fn to_wit(&self) -> wit::CommandSpec {
        let schema = (self.schema)();
        wit::CommandSpec {
            name: self.name.to_owned(),
            summary: schema["description"].as_str().unwrap_or_default().replace('\n', " "),
            schema: schema.to_string(),
            everyday: self.is_everyday,
        }
    }
}

/// A misspelt argument must not pass for one that is left out.
fn arguments_schema<C: JsonSchema>() -> Value {
    let mut schema = schema_of::<C>();
    if schema["type"] == "null" {
        schema["type"] = json!("object");
    }
    let is_plain =
        ["additionalProperties", "oneOf", "anyOf", "allOf"].iter().all(|key| schema[key].is_null());
    if schema["type"] == "object" && is_plain {
        schema["additionalProperties"] = json!(false);
    }
    schema
}

fn handle<P: Obey<C>, C: DeserializeOwned>(
    plugin: &P,
    arguments: Value,
    state: &mut P::State,
    now: Moment,
) -> Result<String, String> {
    // A struct with no braces reads itself from null.
    let command = serde_path_to_error::deserialize(arguments)
        .or_else(|error| C::deserialize(Value::Null).map_err(|_| error.to_string()))?;
    plugin.obey(command, state, now)
}
