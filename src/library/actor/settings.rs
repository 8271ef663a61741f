//! The options of `jaspr.actor.start!`.

#[cfg(feature = "sqlite")]
use std::sync::Arc;

#[cfg(feature = "sqlite")]
use crate::library::sqlite::Database;
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, Text, Value};

pub(super) const START: &str = "jaspr.actor.start!";

const DEFAULT_MAILBOX: usize = 1024;

pub(super) struct Settings {
    pub(super) name: Option<Text>,
    pub(super) mailbox: usize,
    pub(super) resumes: bool,
    /// Null if there is none.
    pub(super) migrate: Value,
    #[cfg(feature = "sqlite")]
    pub(super) store: Option<Arc<Database>>,
    #[cfg(feature = "sqlite")]
    pub(super) version: i64,
}

impl Settings {
    pub(super) fn is_durable(&self) -> bool {
        #[cfg(feature = "sqlite")]
        return self.store.is_some();
        #[cfg(not(feature = "sqlite"))]
        false
    }

    /// `given` is fully resolved.
    pub(super) fn of(given: &Value) -> Result<Settings, Error> {
        let known = ["name", "mailbox", "on-error", "store", "version", "migrate"];
        let options = Options::within(given, START, "option", &known)?;
        for (option, needed) in [("store", "name"), ("version", "store"), ("migrate", "store")] {
            if options.value(option).is_some() && options.value(needed).is_none() {
                let why = format!("`{START}` has the option `{option}` without `{needed}`");
                return Err(ErrorKind::BadArgs
                    .because(why)
                    .hint("a state is kept in a `store`, under a `name`"));
            }
        }
        let resumes = options.get("on-error", "\"stop\" or \"resume\"", |choice| {
            choice.as_str().filter(|it| matches!(*it, "stop" | "resume")).map(|it| it == "resume")
        })?;
        #[cfg(not(feature = "sqlite"))]
        options.get("store", "a database", |_| None::<()>)?;
        Ok(Settings {
            name: options.get("name", "a string", Text::of)?,
            mailbox: options.whole("mailbox", 1..=usize::MAX)?.unwrap_or(DEFAULT_MAILBOX),
            resumes: resumes.unwrap_or(false),
            migrate: options
                .get("migrate", "a function", |f| f.is_function().then(|| f.clone()))?
                .unwrap_or_default(),
            #[cfg(feature = "sqlite")]
            store: options.get("store", "a database", |store| Database::of(store).cloned())?,
            #[cfg(feature = "sqlite")]
            version: options.whole("version", 0..=usize::MAX)?.map_or(1, |version| version as i64),
        })
    }
}
