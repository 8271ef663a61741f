//! `jaspr doc`, and the text behind the REPL's `:doc`.

use std::path::Path;
use std::process::ExitCode;

use unicode_width::UnicodeWidthStr;

use super::Status;
use super::input::load;
use super::printing::{print_text, refuse};
use super::style::{CODE, FAINT, Look, STRONG};
use crate::compile::names::nearest;
use crate::module::read_document;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::reference::{self, Block, Page, Topic, summary, without_context};
use crate::value::{Object, Value, notation, preview};

/// Longer lines of prose are hard to read, however wide the terminal.
const WIDEST_PROSE: usize = 100;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A name such as `map`, a group such as `arrays`, a module such as `jaspr.time`, or a module's file
    #[arg(allow_hyphen_values = true)]
    name: Option<String>,
    /// After a file, one of its names
    #[arg(allow_hyphen_values = true)]
    member: Option<String>,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Status> {
    let (sources, look) = (Sources::default(), Look::of_output());
    let member = arguments.member.as_deref();
    let text = match arguments.name.as_deref() {
        Some(path) if member.is_some() || is_file_name(path) => {
            let source = load(Path::new(path), &sources)?;
            read_document(&source).and_then(|file| of_module(path, &file.module, member, look))
        }
        name => of_library(name, look),
    };
    Ok(print_text(&text.map_err(|error| refuse(&error, &sources))?).into())
}

fn is_file_name(name: &str) -> bool {
    let looks_like_one =
        name.contains('/') || [".jaspr", ".json", ".md"].iter().any(|end| name.ends_with(end));
    !reference::subjects().any(|subject| subject == without_context(name))
        && (looks_like_one || Path::new(name).is_file())
}

/// The documentation of a name, group or built-in module, or the index of them all.
pub(super) fn of_library(name: Option<&str>, look: Look) -> Result<String, Diagnostic> {
    let mut manual = Manual::new(look);
    let Some(name) = name else { return Ok(manual.index()) };
    for (page, topic) in reference::topics().filter(|(_, topic)| topic.names.contains(&without_context(name)))
    {
        manual.topic(page, topic);
    }
    reference::pages().iter().filter(|page| page.name == name).for_each(|page| manual.page(page));
    if !manual.text.is_empty() {
        return Ok(manual.text);
    }
    let near: Vec<_> = reference::near_subjects(name).iter().map(|near| format!("`{near}`")).collect();
    let error = Diagnostic::new("", format!("the library has no name, group or module `{name}`"));
    Err(match near.as_slice() {
        [] => error.hint("`jaspr doc` lists them all"),
        [only] => error.hint(format!("did you mean {only}?")),
        [others @ .., last] => error.hint(format!("did you mean {} or {last}?", others.join(", "))),
    })
}

/// The documentation of a user's definition, if `entries`, which are a module's, have it.
pub(super) fn of_definition(name: &str, entries: &Object, look: Look) -> Option<String> {
    let mut manual = Manual::new(look);
    manual.definition(without_context(name), without_context(name), entries);
    Some(manual.text).filter(|text| !text.is_empty())
}

/// What a module says of itself or of one `member`. It is only read, so none of its code runs.
fn of_module(path: &str, form: &Value, member: Option<&str>, look: Look) -> Result<String, Diagnostic> {
    let entries = form.as_object().ok_or_else(|| {
        Diagnostic::new("", format!("{path} is a script, so it has no documentation"))
            .hint("a module is made of entries, such as $doc: \"What it is for.\"")
    })?;
    let (mut manual, names) = (Manual::new(look), public_names(entries));
    if let Some(member) = member.map(without_context) {
        let local = names.iter().find(|(public, _)| *public == member).map_or(member, |(_, local)| local);
        manual.definition(member, local, entries);
        if manual.text.is_empty() {
            let hint = match nearest(member, names.iter().map(|(public, _)| *public)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("`jaspr doc {path}` lists its names"),
            };
            return Err(Diagnostic::new("", format!("{path} does not define `{member}`")).hint(hint));
        }
        return Ok(manual.text);
    }
    let about = |key| entries.get_str(key).map(as_prose);
    let title = [about("$module").or(Some(path.to_owned())), about("$version")];
    manual.heading(
        &title.into_iter().flatten().collect::<Vec<_>>().join(" "),
        &about("$author").unwrap_or_default(),
    );
    manual.verbatim(&about("$doc").unwrap_or_default());
    for (public, local) in names {
        if !manual.definition(public, local, entries) {
            manual.heading(public, "");
        }
    }
    Ok(manual.text)
}

/// Each name that the module offers, and what it is called inside.
fn public_names(entries: &Object) -> Vec<(&str, &str)> {
    let export = entries.get_str("$export");
    if let Some(renamed) = export.and_then(Value::as_object) {
        return renamed
            .iter()
            .filter_map(|(public, local)| Some((public.as_str(), local.as_str()?)))
            .collect();
    }
    let names: indexmap::IndexSet<_> = match export.and_then(Value::as_array) {
        Some(listed) => listed.iter().filter_map(Value::as_str).map(without_context).collect(),
        None => (entries.iter().map(|(key, _)| without_context(key.as_str())))
            .map(|name| name.strip_prefix("value.").unwrap_or(name))
            .filter(|name| !name.starts_with('$') && !name.contains('.'))
            .collect(),
    };
    names.into_iter().map(|name| (name, name)).collect()
}

/// A string as it is, and an array of strings as lines.
fn as_prose(value: &Value) -> String {
    let lines =
        value.as_array().and_then(|lines| lines.iter().map(Value::as_str).collect::<Option<Vec<_>>>());
    let text = value.as_str().map(String::from).or(lines.map(|lines| lines.join("\n")));
    text.unwrap_or_else(|| notation(value).unwrap_or_else(|_| preview(value)))
}

/// How to call `name`, if `form` is a function of one clause whose parameters are plain names.
fn signature(name: &str, form: &Value) -> Option<String> {
    let form = form.as_array()?;
    let words: Vec<_> =
        form.iter().take(form.len().checked_sub(1)?).map(Value::as_str).collect::<Option<_>>()?;
    match words.as_slice() {
        ["fn" | "fn-", parameters @ ..] if !parameters.contains(&".") => {
            Some(format!("({})", [&[name], parameters].concat().join(" ")))
        }
        ["fn*", all] => Some(format!("({name} {all}…)")),
        _ => None,
    }
}

/// Text for a terminal, in paragraphs.
struct Manual {
    text: String,
    look: Look,
}

impl Manual {
    fn new(look: Look) -> Manual {
        Manual { text: String::new(), look }
    }

    fn begin_paragraph(&mut self) {
        if !self.text.is_empty() {
            self.text.push('\n');
        }
    }

    fn heading(&mut self, title: &str, remark: &str) {
        self.begin_paragraph();
        self.text += &self.look.paint(STRONG, title);
        if !remark.is_empty() {
            self.text += &format!("  {}", self.look.paint(FAINT, remark));
        }
        self.text.push('\n');
    }

    /// Fills indented lines with the words of `markdown`. Colour, if there is any, stands for its backticks.
    fn fill(&mut self, markdown: &str) {
        let (mut column, mut is_in_code) = (0, false);
        for word in markdown.split_whitespace() {
            if column > 0 && column + 1 + word.width() > self.look.width.min(WIDEST_PROSE) {
                self.text.push('\n');
                column = 0;
            }
            let gap = if column == 0 { "  " } else { " " };
            column += gap.len() + word.width();
            self.text += gap;
            if !self.look.colour {
                self.text += word;
                continue;
            }
            for (position, part) in word.split('`').enumerate() {
                is_in_code ^= position > 0;
                self.text += &if is_in_code { self.look.paint(CODE, part) } else { part.to_owned() };
            }
        }
        if column > 0 {
            self.text.push('\n');
        }
    }

    fn verbatim(&mut self, text: &str) {
        text.lines().for_each(|line| self.text += &format!("  {line}\n"));
    }

    fn blocks(&mut self, blocks: &[Block]) {
        for (position, block) in blocks.iter().enumerate() {
            if position > 0 {
                self.begin_paragraph();
            }
            match block {
                Block::Prose(lines) if lines[0].starts_with(['|', '-']) => self.verbatim(&lines.join("\n")),
                Block::Prose(lines) => self.fill(&lines.join(" ")),
                Block::Examples(lines) => {
                    lines
                        .iter()
                        .for_each(|line| self.text += &format!("    {}\n", self.look.paint(CODE, line)));
                }
            }
        }
    }

    fn topic(&mut self, page: &Page, topic: &Topic) {
        let kind = if topic.is_macro() { "macro, " } else { "" };
        self.heading(&topic.signatures.join("\n"), &format!("{kind}in {}", page.name));
        self.blocks(&topic.blocks);
    }

    fn page(&mut self, page: &Page) {
        self.heading(page.title, if page.is_module() { "built-in module" } else { "" });
        self.blocks(&page.introduction);
        for topic in &page.topics {
            self.heading(&topic.signatures.join("\n"), if topic.is_macro() { "macro" } else { "" });
            self.fill(&summary(&topic.blocks));
        }
    }

    fn index(mut self) -> String {
        for page in reference::pages() {
            self.heading(page.name, if page.is_module() { "built-in module" } else { page.title });
            self.fill(&page.topics.iter().map(|topic| topic.names.join(" ")).collect::<Vec<_>>().join(" "));
        }
        self.text
            + "\nFor more, give a name, a group or a module: `jaspr doc map`, or `:doc map` in the REPL.\n"
    }

    /// False if `entries` neither define nor document `local`.
    fn definition(&mut self, public: &str, local: &str, entries: &Object) -> bool {
        let entry = |context: &str| entries.get_str(&format!("{context}{local}"));
        let (form, doc) = (entry("macro.").or(entry("")).or(entry("value.")), entry("doc."));
        if form.is_none() && doc.is_none() {
            return false;
        }
        let title = form.and_then(|form| signature(public, form)).unwrap_or_else(|| public.to_owned());
        self.heading(&title, if entry("macro.").is_some() { "macro" } else { "" });
        self.verbatim(&doc.map(as_prose).unwrap_or_default());
        true
    }
}
