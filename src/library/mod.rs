//! The standard library: natives written in Rust, and definitions written in literate Jaspr.
//!
//! Each page in `pages/` documents a group of names, with examples that run as tests. Its unquoted
//! `jaspr` blocks hold definitions, each beginning with `name:` in the first column. A definition is a
//! function, or another library name, of which it is then an alias. Names that begin with `%` are private.
//!
//! Start-up only finds where the definitions begin. Each is read and compiled when it is first used, and
//! without running Jaspr code, so the macros that they use are all written in Rust.

mod actor;
mod concurrency;
#[cfg(feature = "crypto")]
mod crypto;
mod data;
#[cfg(feature = "flags")]
mod flags;
#[cfg(feature = "formats")]
mod formats;
mod grants;
#[cfg(feature = "http")]
mod http;
mod io;
#[cfg(any(feature = "crypto", feature = "formats"))]
mod lengthy;
mod macros;
mod metrics;
#[cfg(feature = "nats")]
mod nats;
mod network;
#[cfg(feature = "sqlite")]
mod sqlite;
mod support;
mod system;

use std::sync::LazyLock;

#[cfg(feature = "cli")]
pub(crate) use actor::{ActorReport, list_actors};
#[cfg(feature = "cli")]
pub(crate) use data::layout::indented_json;
pub use grants::Grant;
pub(crate) use grants::Grants;
use hashbrown::HashMap;
#[cfg(feature = "cli")]
pub(crate) use io::process::registry::end_all_children;
#[cfg(all(feature = "cli", target_os = "linux"))]
pub(crate) use io::process::registry::reap_orphans;
#[cfg(feature = "cli")]
pub(crate) use io::replace::replace_file;
pub(crate) use io::streams::only_reports_failures;
pub(crate) use io::watch::Stamp;
#[cfg(feature = "cli")]
pub(crate) use io::writing::set_console_flush;
#[cfg(feature = "cli")]
pub(crate) use io::{lines::MARK_BYTES, lines::append_with_line_feeds, source::GZIP_MAGIC};
pub(crate) use macros::yielding::macro_yields;
use memchr::memmem;
#[cfg(all(feature = "cli", feature = "sqlite"))]
pub(crate) use sqlite::{close_all_databases, is_over_a_name};
pub(crate) use support::descriptors::Blocking;
#[cfg(feature = "cli")]
pub(crate) use support::descriptors::{descriptor_named, open_to_read, open_to_write};
#[cfg(feature = "cli")]
pub(crate) use support::losses::may_have_lost_messages;
pub(crate) use system::attached::AttachedConsole;
pub(crate) use system::log::{Level, log};
#[cfg(feature = "cli")]
pub(crate) use system::usage::Usage;

use crate::value::Value;
use crate::vm::{END, Native, Verb, operators, tasks};

/// The pages by their names, in the order of the reference.
pub(crate) static PAGES: &[(&str, &str)] = &[
    // One to a line.
    ("core", include_str!("pages/core.md")),
    ("concurrency", include_str!("pages/concurrency.md")),
    ("console", include_str!("pages/console.md")),
    ("dynamics", include_str!("pages/dynamics.md")),
    ("types", include_str!("pages/types.md")),
    ("functions", include_str!("pages/functions.md")),
    ("numbers", include_str!("pages/numbers.md")),
    ("strings", include_str!("pages/strings.md")),
    #[cfg(not(feature = "zones"))]
    ("jaspr.time", include_str!("pages/jaspr.time.md")),
    #[cfg(feature = "zones")]
    ("jaspr.time", concat!(include_str!("pages/jaspr.time.md"), "\n", include_str!("pages/zones.md"))),
    ("jaspr.random", include_str!("pages/jaspr.random.md")),
    ("jaspr.sim", include_str!("pages/jaspr.sim.md")),
    ("jaspr.regex", include_str!("pages/jaspr.regex.md")),
    #[cfg(feature = "formats")]
    ("jaspr.encoding", include_str!("pages/jaspr.encoding.md")),
    #[cfg(feature = "crypto")]
    ("jaspr.crypto", include_str!("pages/jaspr.crypto.md")),
    #[cfg(feature = "formats")]
    ("jaspr.url", include_str!("pages/jaspr.url.md")),
    #[cfg(feature = "formats")]
    ("jaspr.csv", include_str!("pages/jaspr.csv.md")),
    #[cfg(feature = "formats")]
    ("jaspr.config", include_str!("pages/jaspr.config.md")),
    ("jaspr.os", include_str!("pages/jaspr.os.md")),
    ("jaspr.file", include_str!("pages/jaspr.file.md")),
    ("jaspr.net", include_str!("pages/jaspr.net.md")),
    #[cfg(feature = "sqlite")]
    ("jaspr.sqlite", include_str!("pages/jaspr.sqlite.md")),
    ("jaspr.metrics", include_str!("pages/jaspr.metrics.md")),
    ("jaspr.actor", include_str!("pages/jaspr.actor.md")),
    ("jaspr.supervisor", include_str!("pages/jaspr.supervisor.md")),
    ("jaspr.log", include_str!("pages/jaspr.log.md")),
    #[cfg(feature = "http")]
    ("jaspr.http", include_str!("pages/jaspr.http.md")),
    #[cfg(feature = "nats")]
    ("jaspr.nats", include_str!("pages/jaspr.nats.md")),
    ("ordering", include_str!("pages/ordering.md")),
    ("arrays", include_str!("pages/arrays.md")),
    ("higher-order", include_str!("pages/higher-order.md")),
    ("objects", include_str!("pages/objects.md")),
    ("paths", include_str!("pages/paths.md")),
    ("macros", include_str!("pages/macros.md")),
    ("state", include_str!("pages/state.md")),
    ("streams", include_str!("pages/streams.md")),
    ("pacing", include_str!("pages/pacing.md")),
];

/// Those that reach the world outside are in `grants` instead.
static NATIVES: &[&[Native]] = &[
    // One to a line.
    concurrency::channels::NATIVES,
    system::console::NATIVES,
    concurrency::dynamics::NATIVES,
    data::characters::NATIVES,
    data::numbers::NATIVES,
    data::bits::NATIVES,
    data::numerals::NATIVES,
    data::layout::NATIVES,
    system::random::NATIVES,
    system::sim::NATIVES,
    data::regex::NATIVES,
    data::strings::NATIVES,
    system::log::NATIVES,
    system::time::NATIVES,
    io::writing::OF_OPEN_FILES,
    #[cfg(feature = "zones")]
    system::zones::NATIVES,
    #[cfg(feature = "zones")]
    system::cron::NATIVES,
    #[cfg(feature = "crypto")]
    crypto::NATIVES,
    #[cfg(feature = "formats")]
    formats::encoding::NATIVES,
    #[cfg(feature = "formats")]
    formats::gzip::NATIVES,
    #[cfg(feature = "formats")]
    formats::url::NATIVES,
    #[cfg(feature = "formats")]
    formats::csv::NATIVES,
    #[cfg(feature = "formats")]
    formats::config::NATIVES,
    data::types::NATIVES,
    data::arrays::NATIVES,
    data::higher_order::NATIVES,
    data::objects::NATIVES,
    data::ordering::NATIVES,
    support::parameters::NATIVES,
    data::paths::NATIVES,
    data::sets::NATIVES,
    macros::argument_checks::NATIVES,
    macros::loops::NATIVES,
    concurrency::refs::NATIVES,
    macros::sugar::NATIVES,
    concurrency::supervisor::NATIVES,
    metrics::NATIVES,
    actor::NATIVES,
    #[cfg(feature = "flags")]
    flags::NATIVES,
    tasks::WATCHES,
];

/// Known by `macro.` and their names.
static MACROS: &[&[Native]] = &[
    // One to a line.
    macros::argument_checks::MACROS,
    macros::loops::MACROS,
    macros::sugar::MACROS,
    macros::special_forms::MACROS,
];

static NUMBERS: &[(&str, f64)] = &[
    ("pi", std::f64::consts::PI),
    ("e", std::f64::consts::E),
    ("Infinity", f64::INFINITY),
    ("-Infinity", f64::NEG_INFINITY),
    ("NaN", f64::NAN),
];

/// Library functions that the VM has instructions for.
static OPERATORS: &[&Native] = &[
    &operators::ADD,
    &operators::SUBTRACT,
    &operators::MULTIPLY,
    &operators::DIVIDE,
    &operators::MODULO,
    &operators::INCREMENT,
    &operators::DECREMENT,
    &operators::EQUAL,
    &operators::UNEQUAL,
    &operators::LESS,
    &operators::AT_MOST,
    &operators::GREATER,
    &operators::AT_LEAST,
    &operators::RESOLVE,
    &operators::THROW,
    Verb::Receive.native(),
    Verb::Next.native(),
    Verb::Take.native(),
    Verb::Closing.native(),
    &END,
    Verb::Send.native(),
    Verb::Sleep.native(),
];

/// What a library name stands for.
#[derive(Clone)]
pub(crate) enum Entry {
    Constant(Value),
    /// The program's arguments, which each engine has for itself.
    Arguments,
    /// The source of a function, and its own name if it was reached by an alias.
    Function {
        name: &'static str,
        source: &'static str,
    },
}

struct Catalogue {
    values: HashMap<&'static str, Entry>,
    macros: HashMap<&'static str, Entry>,
}

static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| {
    let entry = |native: &'static Native| (native.name, Entry::Constant(Value::Native(native)));
    let mut values = HashMap::with_capacity(512);
    values.extend(NATIVES.iter().copied().flatten().chain(OPERATORS.iter().copied()).map(entry));
    values.extend(grants::guarded().map(entry));
    values.extend(NUMBERS.iter().map(|(name, number)| (*name, Entry::Constant((*number).into()))));
    values.insert("jaspr.os.args", Entry::Arguments);
    let mut catalogue = Catalogue { values, macros: MACROS.iter().copied().flatten().map(entry).collect() };
    for (name, source) in PAGES.iter().flat_map(|(_, page)| definitions(page)) {
        match name.strip_prefix("macro.") {
            Some(short) => catalogue.macros.insert(short, Entry::Function { name, source }),
            None => catalogue.values.insert(name, Entry::Function { name, source }),
        };
    }
    catalogue
});

/// What `name` stands for. A macro's name begins with `macro.`.
pub(crate) fn find(name: &str) -> Option<Entry> {
    let (table, mut name) = match name.strip_prefix("macro.") {
        Some(name) => (&CATALOGUE.macros, name),
        None => (&CATALOGUE.values, name),
    };
    loop {
        match table.get(name)? {
            Entry::Function { source: alias, .. } if !alias.starts_with('(') => name = alias,
            entry => return Some(entry.clone()),
        }
    }
}

pub(crate) fn is_private(name: &str) -> bool {
    name.strip_prefix("macro.").unwrap_or(name).starts_with('%')
}

/// Every name that [`find`] knows, in order.
pub(crate) fn names() -> Vec<String> {
    let macros = CATALOGUE.macros.keys().map(|name| format!("macro.{name}"));
    let mut names: Vec<_> = CATALOGUE.values.keys().map(|name| name.to_string()).chain(macros).collect();
    names.sort_unstable();
    names
}

/// The names and sources of the definitions on a page.
pub(crate) fn definitions(page: &'static str) -> Vec<(&'static str, &'static str)> {
    // This runs at every start, over every page. The standard searches take several times as long.
    let [opening, closing] = ["\n```jaspr", "\n```"].map(memmem::Finder::new);
    let (mut definitions, mut rest) = (Vec::new(), page);
    while let Some(fence) = opening.find(rest.as_bytes()) {
        rest = &rest[fence + opening.needle().len()..];
        let mut code = &rest[..closing.find(rest.as_bytes()).unwrap_or(rest.len())];
        for start in memchr::memrchr_iter(b'\n', code.as_bytes()).map(|position| position + 1) {
            if code[start..].starts_with(|first: char| !first.is_whitespace()) {
                let entry = Some(&code[start..]).filter(|entry| !entry.starts_with(';'));
                definitions.extend(
                    entry.and_then(|entry| entry.split_once(':')).map(|(name, source)| (name, source.trim())),
                );
                code = &code[..start];
            }
        }
    }
    definitions
}
