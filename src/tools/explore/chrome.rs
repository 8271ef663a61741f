//! Stories as Chrome trace events, which Perfetto opens: a process for each, and a thread for each fiber.

use std::io::{self, Write};

use serde_json::json;

use super::story::{Kind, Story};

/// The nanoseconds that a step is drawn with. An arrow needs a slice to hold on to at each end, and the
/// virtual clock gives many steps the same time.
const STEP_LENGTH: i64 = 10;

pub(super) fn write(stories: &[Story], output: &mut impl Write) -> io::Result<()> {
    output.write_all(br#"{"displayTimeUnit":"ns","traceEvents":["#)?;
    let mut separator = "\n";
    for (process, story) in (1u64..).zip(stories) {
        let mut emit = |thread: u64, nanoseconds: i64, mut event: serde_json::Value| {
            (event["pid"], event["tid"]) = (process.into(), thread.into());
            event["ts"] = (nanoseconds as f64 / 1e3).into();
            write!(output, "{}{event}", std::mem::replace(&mut separator, ",\n"))
        };
        emit(0, 0, json!({"ph": "M", "name": "process_name", "args": {"name": story.title}}))?;
        for fiber in story.fibers.keys() {
            emit(
                fiber.0,
                0,
                json!({"ph": "M", "name": "thread_name", "args": {"name": story.name(*fiber)}}),
            )?;
        }
        let mut free = 0;
        for step in &story.steps {
            let at = step.at.0.max(free);
            free = at.saturating_add(2 * STEP_LENGTH);
            let thread = step.fiber.0;
            let mut details = json!({"place": step.site.as_ref().map(|site| &site.location)});
            if step.is_of_host {
                details["host"] = step.who().into();
            }
            if step.kind == Kind::Began {
                let name = step.site.as_ref().map_or("fiber", |site| &site.excerpt);
                emit(
                    thread,
                    at,
                    json!({"ph": "B", "cat": "fiber", "name": name, "args": {"start": step.text}}),
                )?;
            } else if step.kind != Kind::Ended {
                let length = STEP_LENGTH as f64 / 1e3;
                emit(
                    thread,
                    at,
                    json!({"ph": "X", "cat": "step", "name": step.text, "dur": length, "args": details}),
                )?;
            }
            let arrow = |phase: &str, number: usize| {
                let id = process << 32 | number as u64;
                json!({"ph": phase, "cat": "message", "name": "message", "id": id, "bp": "e"})
            };
            match step.kind {
                Kind::Sent(Some(delivery)) => emit(thread, at, arrow("s", delivery.number))?,
                Kind::Received(Some(delivery)) => emit(thread, at, arrow("f", delivery.number))?,
                Kind::Ended | Kind::Cancelled => {
                    emit(thread, at.saturating_add(STEP_LENGTH), json!({"ph": "E"}))?
                }
                _ => {}
            }
        }
        if story.omitted > 0 {
            let name = format!("{} later steps were not recorded", story.omitted);
            emit(0, free, json!({"ph": "i", "s": "p", "name": name}))?;
        }
    }
    output.write_all(b"\n]}\n")
}
