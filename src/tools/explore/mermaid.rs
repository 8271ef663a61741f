//! Stories as one Mermaid sequence diagram: an arrow for each message, and a note for each other effect.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};

use indexmap::IndexSet;

use super::story::{Kind, Story};
use crate::runtime::FiberId;

pub(super) fn write(stories: &[Story], output: &mut impl Write) -> io::Result<()> {
    writeln!(output, "sequenceDiagram")?;
    for (position, story) in stories.iter().enumerate() {
        let prefix = if stories.len() > 1 { format!("t{}f", position + 1) } else { "f".to_owned() };
        if story.steps.iter().any(|step| step.is_of_host) {
            write_hosts(story, &prefix, stories.len() > 1, output)?;
            continue;
        }
        let id = |fiber: FiberId| format!("{prefix}{}", fiber.0);
        let steps = story.steps.iter().filter(|step| !matches!(step.kind, Kind::Began | Kind::Ended));
        // Fibers that only compute would crowd out the rest. The first is there to carry the notes.
        let first = story.fibers.keys().next().copied();
        let fibers: BTreeSet<_> = steps.clone().map(|step| step.fiber).chain(first).collect();
        for fiber in &fibers {
            writeln!(output, "    participant {} as {}", id(*fiber), Escaped(&story.name(*fiber)))?;
        }
        let Some(first) = first.map(id) else { continue };
        if stories.len() > 1 {
            writeln!(output, "    Note over {first}: test {}", Escaped(&story.title))?;
        }
        for step in steps {
            let text = Escaped(&step.text);
            match step.kind {
                Kind::Sent(Some(delivery)) => {
                    writeln!(output, "    {}->>{}: {text}", id(delivery.sender), id(delivery.receiver))?
                }
                Kind::Received(Some(_)) => {}
                _ => writeln!(output, "    Note over {}: {text}", id(step.fiber))?,
            }
        }
        if story.omitted > 0 {
            writeln!(output, "    Note over {first}: {} later steps were not recorded", story.omitted)?;
        }
    }
    Ok(())
}

/// A simulated run, whose participants are its hosts.
fn write_hosts(story: &Story, prefix: &str, has_title: bool, output: &mut impl Write) -> io::Result<()> {
    let steps = story.effects();
    let hosts: IndexSet<&str> =
        steps.iter().flat_map(|step| step.from.iter().chain(&step.host)).map(|it| &**it).collect();
    let id =
        |host: Option<&str>| format!("{prefix}{}", host.and_then(|it| hosts.get_index_of(it)).unwrap_or(0));
    for host in &hosts {
        writeln!(output, "    participant {} as {}", id(Some(host)), Escaped(host))?;
    }
    if has_title {
        writeln!(output, "    Note over {}: test {}", id(None), Escaped(&story.title))?;
    }
    for step in steps {
        let (host, text) = (id(step.host.as_deref()), Escaped(&step.text));
        match step.from.as_deref() {
            None => writeln!(output, "    Note over {host}: {text}")?,
            from => writeln!(output, "    {}->>{host}: {text}", id(from))?,
        }
    }
    if story.omitted > 0 {
        writeln!(output, "    Note over {}: {} later steps were not recorded", id(None), story.omitted)?;
    }
    Ok(())
}

/// Text with an entity for whatever would end a statement, or begin a comment, markup or a formula.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| {
            if character.is_control() || "#;%<>&$`@\u{2028}\u{2029}".contains(character) {
                write!(formatter, "#{};", u32::from(character))
            } else {
                write!(formatter, "{character}")
            }
        })
    }
}
