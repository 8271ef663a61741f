//! What `jaspr attach` and a program say to each other: a line of JSON for each message.
//!
//! The client sends one request at a time, and the last reply to it is any but `Printed` or `Remark`. An
//! interruption, and what fibers print, can come at any time.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::cli::repl::{Manner, Notation};
use crate::cli::style::Look;
use crate::tools::survey::Survey;
use crate::vm::{Stacks, Stream};

/// The longest input. Its line may be six times as long, if every byte is escaped.
pub(super) const MAX_INPUT_BYTES: usize = 1 << 20;
pub(super) const MAX_REQUEST_BYTES: u64 = 8 * MAX_INPUT_BYTES as u64;

pub(in crate::cli) enum Request {
    Input { text: String, manner: Manner, colours_errors: bool },
    Names,
    Profile(Duration),
    Survey { has_tables: bool },
    Interrupt,
}

pub(in crate::cli) enum Reply {
    Printed(Stream, String),
    Remark(String),
    Names(Vec<String>),
    Profile(Stacks),
    Survey(Box<Survey>),
    Done { succeeded: bool },
}

const NOTATIONS: [(Notation, &str); 3] =
    [(Notation::Json, "json"), (Notation::Line, "line"), (Notation::Pretty, "pretty")];

impl Request {
    pub(in crate::cli) fn line(&self) -> String {
        let message = match self {
            Request::Input { text, manner: Manner { notation, look }, colours_errors } => {
                let notation = NOTATIONS.iter().find(|(known, _)| known == notation).map(|(_, name)| name);
                json!(["input", {
                    "text": text,
                    "notation": notation,
                    "colour": look.colour,
                    "width": look.width,
                    "colours-errors": colours_errors,
                }])
            }
            Request::Names => json!(["names"]),
            Request::Profile(time) => json!(["profile", time.as_secs_f64()]),
            Request::Survey { has_tables } => json!(["survey", has_tables]),
            Request::Interrupt => json!(["interrupt"]),
        };
        format!("{message}\n")
    }

    pub(super) fn parse(line: &str) -> Option<Request> {
        let message: Value = serde_json::from_str(line).ok()?;
        let body = &message[1];
        Some(match message[0].as_str()? {
            "input" => Request::Input {
                text: body["text"].as_str()?.to_owned(),
                manner: Manner {
                    notation: NOTATIONS.iter().find(|(_, name)| body["notation"] == *name)?.0,
                    look: Look {
                        colour: body["colour"].as_bool()?,
                        width: u16::try_from(body["width"].as_u64()?).ok()?.into(),
                    },
                },
                colours_errors: body["colours-errors"].as_bool()?,
            },
            "names" => Request::Names,
            "profile" => Request::Profile(Duration::try_from_secs_f64(body.as_f64()?).ok()?),
            "survey" => Request::Survey { has_tables: body.as_bool()? },
            "interrupt" => Request::Interrupt,
            _ => return None,
        })
    }
}

impl Reply {
    pub(super) fn line(&self) -> String {
        let message = match self {
            Reply::Printed(Stream::Output, text) => json!(["output", text]),
            Reply::Printed(Stream::Error, text) => json!(["error", text]),
            Reply::Remark(text) => json!(["remark", text]),
            Reply::Names(names) => json!(["names", names]),
            Reply::Profile(stacks) => json!(["profile", stacks]),
            Reply::Survey(survey) => json!(["survey", survey.to_json()]),
            Reply::Done { succeeded } => json!(["done", succeeded]),
        };
        format!("{message}\n")
    }

    pub(in crate::cli) fn parse(line: &str) -> Option<Reply> {
        let message: Value = serde_json::from_str(line).ok()?;
        let (body, text) = (&message[1], |value: &Value| value.as_str().map(str::to_owned));
        Some(match message[0].as_str()? {
            "output" => Reply::Printed(Stream::Output, text(body)?),
            "error" => Reply::Printed(Stream::Error, text(body)?),
            "remark" => Reply::Remark(text(body)?),
            "names" => Reply::Names(body.as_array()?.iter().map(text).collect::<Option<_>>()?),
            "profile" => Reply::Profile(Stacks::deserialize(body).ok()?),
            "survey" => Reply::Survey(Box::new(Survey::of_json(body)?)),
            "done" => Reply::Done { succeeded: body.as_bool()? },
            _ => return None,
        })
    }
}
