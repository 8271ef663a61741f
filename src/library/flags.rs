//! `jaspr.os.flags`: a program's own command line.
//!
//! The native only says what to print and with what status to end. Its wrapper does that with `print!` and `exit!`,
//! so an embedding program or a test runner outlives it.
//!
//! Invariant: a specification is checked before clap sees it, since clap panics on one that it dislikes.

use std::path::Path;

use clap::builder::ValueParser;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use indexmap::IndexMap;

use super::support::data::record;
use super::support::options::Options;
use super::support::parameters::bad_element;
use super::system::sim::hosted_program;
use crate::value::{Error, ErrorKind, Object, Value, View, number, preview};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[Native::new("%read-flags", 2, 2, read_flags).strict()];

const FUNCTION: &str = "jaspr.os.flags";
const REST: &str = "rest";
const HELP: &str = "help";

/// clap searches a list of the flags for each of them.
const MAX_FLAGS: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Switch,
    Text,
    Number,
}

struct Flag {
    kind: Kind,
    repeats: bool,
    is_required: bool,
    default: Value,
    short: Option<char>,
    help: Option<String>,
}

type Flags<'a> = IndexMap<&'a str, Flag>;

fn refuse(why: String) -> Error {
    ErrorKind::BadArgs.because(format!("`{FUNCTION}` {why}"))
}

/// Gives `{flags}`, `{help}` or `{misuse}`.
fn read_flags(call: &mut Call) -> NativeResult {
    call.resolve_all()?;
    let (flags, words) = (flags_of(call.argument(0))?, words_of(call.argument(1))?);
    let source = hosted_program().or_else(|| call.world().host.main_source()).unwrap_or("jaspr".into());
    let program = Path::new(&source).file_name().and_then(|name| name.to_str()).unwrap_or(&source);
    Ok(match command(program, &flags).try_get_matches_from(words) {
        Ok(matches) => record([("flags", values(&flags, &matches))]),
        Err(answer) => {
            let key = if answer.use_stderr() { "misuse" } else { HELP };
            record([(key, answer.to_string().trim_end().into())])
        }
    })
}

fn words_of(argument: &Value) -> Result<Vec<&str>, Error> {
    let wanted = "an array of strings";
    let words = argument.as_array().ok_or_else(|| {
        refuse(format!("expected {wanted} as argument 2, found {}", argument.describe()))
            .hint("`jaspr.os.args` has the program's own")
    })?;
    let words = words.iter().enumerate();
    words
        .map(|(index, word)| word.as_str().ok_or_else(|| bad_element(FUNCTION, wanted, index, word)))
        .collect()
}

fn flags_of(specification: &Value) -> Result<Flags<'_>, Error> {
    let example = "write {port: {default: 80, short: \"p\", help: \"Where to listen\"}}";
    let entries = specification.as_object().ok_or_else(|| {
        refuse(format!("expected an object as argument 1, found {}", specification.describe())).hint(example)
    })?;
    if entries.len() > MAX_FLAGS {
        return Err(ErrorKind::LimitExceeded.because(format!("`{FUNCTION}` takes at most {MAX_FLAGS} flags")));
    }
    let mut flags = Flags::new();
    for (name, entry) in entries.iter().map(|(name, entry)| (name.as_str(), entry)) {
        check_name(name)?;
        let flag = Flag::of(entry).map_err(|error| {
            let why = format!("{}, for the flag `{name}`", error.why());
            error.with("why", why).add_hint(example)
        })?;
        if let Some(short) = flag.short
            && let Some((other, _)) = flags.iter().find(|(_, other)| other.short == flag.short)
        {
            return Err(refuse(format!("found the short name `{short}` on both `{other}` and `{name}`")));
        }
        flags.insert(name, flag);
    }
    Ok(flags)
}

fn check_name(name: &str) -> Result<(), Error> {
    let is_unfit = |character: char| character == '=' || character.is_whitespace() || character.is_control();
    let reason = match name {
        REST => "that key holds the words that are no flags",
        HELP => "--help is answered already",
        _ if name.starts_with('-') => "a name is written without its dashes",
        _ if name.is_empty() || name.contains(is_unfit) => "a name is one word, with no `=` in it",
        _ => return Ok(()),
    };
    Err(refuse(format!("cannot have a flag named {name:?}: {reason}")))
}

impl Kind {
    fn of(value: &Value) -> Option<Kind> {
        match value.view() {
            View::Boolean(_) => Some(Kind::Switch),
            View::String(_) => Some(Kind::Text),
            _ => value.as_double().map(|_| Kind::Number),
        }
    }

    fn of_default(default: &Value) -> Option<Kind> {
        let Some(elements) = default.as_array() else { return Kind::of(default) };
        let is_of_all = |kind: &Kind| elements.iter().all(|element| Kind::of(element) == Some(*kind));
        [Kind::Text, Kind::Number].into_iter().find(is_of_all)
    }
}

impl Flag {
    fn of(entry: &Value) -> Result<Flag, Error> {
        let keys = Options::within(entry, FUNCTION, "key", &["default", "short", "help", "required"])?;
        let wanted = "a string, a number, true, false, null, or an array of strings or of numbers";
        let kind = keys.get("default", wanted, Kind::of_default)?.unwrap_or(Kind::Text);
        let short = keys.get("short", "a string of one letter or digit", |short| {
            short.as_str()?.parse().ok().filter(|short: &char| short.is_alphanumeric())
        })?;
        let default = keys.value("default").cloned().unwrap_or_default();
        let is_required = keys.boolean("required")? == Some(true);
        if is_required && kind == Kind::Switch {
            return Err(refuse("cannot require a switch, which is off or on without being given".into()));
        }
        Ok(Flag {
            kind,
            is_required,
            repeats: default.as_array().is_some(),
            default,
            short,
            help: keys.string("help")?,
        })
    }

    fn description(&self) -> String {
        let shown = |value: &Value| value.as_str().map_or_else(|| preview(value), String::from);
        let default = match self.default.view() {
            _ if self.is_required => String::new(),
            View::Null | View::Boolean(false) => String::new(),
            View::Array(elements) => elements.iter().map(shown).collect::<Vec<_>>().join(" "),
            _ => shown(&self.default),
        };
        let notes = [
            self.help.clone(),
            self.is_required.then(|| "[required]".into()),
            self.repeats.then(|| "[may be repeated]".into()),
            (!default.is_empty()).then(|| format!("[default: {default}]")),
        ];
        notes.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    fn argument(&self, name: &str) -> Arg {
        let argument = Arg::new(name.to_owned())
            .long(name.to_owned())
            .short(self.short)
            .required(self.is_required)
            .help(self.description())
            .value_name(name.to_uppercase())
            .action(if self.repeats { ArgAction::Append } else { ArgAction::Set });
        match self.kind {
            // Without the `=`, the word after a switch would be taken for its value.
            Kind::Switch => argument
                .num_args(0..=1)
                .require_equals(true)
                .default_missing_value("true")
                .value_name("BOOL")
                .value_parser(ValueParser::bool())
                .hide_possible_values(true),
            Kind::Text => argument.allow_negative_numbers(true),
            // clap does not know all the ways to write a negative number.
            Kind::Number => argument.allow_hyphen_values(true).value_parser(|word: &str| {
                number::parse(word).map(|_| word.to_owned()).map_err(|_| "expected a number")
            }),
        }
    }

    /// None if the flag is not among the words.
    fn given(&self, name: &str, matches: &ArgMatches) -> Option<Value> {
        if self.kind == Kind::Switch {
            return matches.get_one::<bool>(name).map(|is_on| (*is_on).into());
        }
        let mut values = matches.get_many::<String>(name)?.map(|word| match self.kind {
            Kind::Number => number::parse(word).unwrap_or_default(),
            _ => word.as_str().into(),
        });
        if self.repeats { Some(Value::Array(values.collect())) } else { values.next() }
    }
}

/// The name that turns a switch off, unless a flag has that name itself.
fn negation(name: &str, flags: &Flags) -> Option<String> {
    Some(format!("no-{name}")).filter(|no| flags[name].kind == Kind::Switch && !flags.contains_key(&**no))
}

fn command(program: &str, flags: &Flags) -> Command {
    let has_short = |is_it: fn(char) -> bool| flags.values().filter_map(|flag| flag.short).any(is_it);
    let mut command = Command::new(program.to_owned()).no_binary_name(true).disable_help_flag(true);
    for (name, flag) in flags {
        command = command.arg(flag.argument(name)).args(negation(name, flags).map(|no| {
            Arg::new(no.clone())
                .long(no)
                .action(ArgAction::SetTrue)
                .overrides_with(name.to_string())
                .help(format!("Turn off --{name}"))
                .hide(!flag.default.is_truthy())
        }));
    }
    let help = Arg::new(HELP).long(HELP).action(ArgAction::Help).help("Print help");
    let rest = Arg::new(REST).value_name("ARG").action(ArgAction::Append).value_parser(value_parser!(String));
    command
        .arg(help.short((!has_short(|short| short == 'h')).then_some('h')))
        .arg(rest.allow_negative_numbers(!has_short(|short| short.is_ascii_digit())))
}

fn values(flags: &Flags, matches: &ArgMatches) -> Value {
    let mut values = Object::new();
    for (name, flag) in flags {
        let is_turned_off = negation(name, flags).is_some_and(|no| matches.get_flag(&no));
        let given = if is_turned_off { Some(Value::False) } else { flag.given(name, matches) };
        values.insert((*name).into(), given.unwrap_or_else(|| flag.default.clone()));
    }
    let rest = matches.get_many::<String>(REST).into_iter().flatten();
    values.insert(REST.into(), Value::Array(rest.map(|word| word.as_str().into()).collect()));
    values.into()
}
