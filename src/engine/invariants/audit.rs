//! Judges one run by two accounts of it.
//!
//! The program's notes are what a user sees, but a fiber can be cancelled between an operation and its
//! note. The engine's trace has no such gap, but only a run that leaves the VM's quickest paths has one.

use std::collections::BTreeMap;

use super::programs::{Label, Program};

/// Messages, each with the position of its channel.
pub(super) type Messages = Vec<(Label, usize)>;

pub(super) struct Run {
    pub(super) notes: Vec<Note>,
    /// What the channels held at the end.
    pub(super) buffered: Messages,
    pub(super) traced: Option<Traced>,
    /// The report of its throw or deadlock, if it had one.
    pub(super) ending: String,
    /// The fibers that the collector freed.
    pub(super) freed: u64,
}

#[derive(Default)]
pub(super) struct Traced {
    pub(super) sent: Messages,
    pub(super) received: Messages,
}

pub(super) struct Note {
    word: String,
    label: Label,
    message: Option<Label>,
}

impl Note {
    pub(super) fn of_line(line: &str) -> Note {
        let mut parts = line.split_whitespace();
        let word = parts.next().unwrap().to_owned();
        let mut labels = parts.map(|part| part.parse().unwrap());
        Note { word, label: labels.next().unwrap(), message: labels.next() }
    }
}

/// Fails the audit with a message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

impl Run {
    pub(super) fn audit(&self, program: &Program) -> Result<(), String> {
        self.audit_messages(program)?;
        self.audit_trace()?;
        self.audit_cleanups(program)?;
        self.audit_scopes(program)
    }

    pub(super) fn noted(&self, word: &'static str) -> impl Iterator<Item = &Note> {
        self.notes.iter().filter(move |note| note.word == word)
    }

    fn count(&self, word: &'static str, label: Label) -> usize {
        self.noted(word).filter(|note| note.label == label).count()
    }

    fn audit_messages(&self, program: &Program) -> Result<(), String> {
        let channel_of: BTreeMap<_, _> = program.waits.iter().flat_map(|wait| wait.sends.clone()).collect();
        let arrivals = |message: Label| {
            self.noted("took").filter(|note| note.message == Some(message)).count()
                + self.buffered.iter().filter(|(buffered, _)| *buffered == message).count()
        };
        for (message, channel) in &self.buffered {
            require!(channel_of[message] == *channel, "message {message} is in the wrong channel");
        }
        // For each channel: the messages that nobody noted, and the receives that were cut short.
        let (mut missing, mut excuses) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, usize>::new());
        for wait in &program.waits {
            let label = wait.label;
            let began = self.count("began", label);
            let ends: Vec<_> =
                self.notes.iter().filter(|it| it.label == label && it.word != "began").collect();
            require!(began <= 1 && ends.len() <= began, "wait {label} began or ended twice");
            let is_cut_short = began > ends.len();
            let message_if = |word| ends.first().filter(|end| end.word == word).and_then(|end| end.message);

            let delivered: usize = wait.sends.iter().map(|(message, _)| arrivals(*message)).sum();
            require!(delivered <= 1, "the messages of wait {label} arrived {delivered} times");
            for &(message, channel) in &wait.sends {
                if message_if("sent") != Some(message) {
                    require!(is_cut_short || arrivals(message) == 0, "message {message} arrived unsent");
                } else if arrivals(message) == 0 {
                    missing.entry(channel).or_default().push(message);
                }
            }
            if let Some(message) = message_if("took") {
                require!(wait.receives.contains(&channel_of[&message]), "message {message} went astray");
            }
            for channel in wait.receives.iter().filter(|_| is_cut_short) {
                *excuses.entry(*channel).or_default() += 1;
            }
        }
        for (channel, messages) in missing {
            let excused = excuses.get(&channel).copied().unwrap_or(0);
            require!(messages.len() <= excused, "more than {excused} of the messages {messages:?} are lost");
        }
        Ok(())
    }

    fn audit_trace(&self) -> Result<(), String> {
        let Some(Traced { sent, received }) = &self.traced else { return Ok(()) };
        let (mut left, mut arrived) = (sent.clone(), [&received[..], &self.buffered].concat());
        left.sort_unstable();
        arrived.sort_unstable();
        require!(left == arrived, "the trace has {left:?} sent, and {arrived:?} received or buffered");
        for (word, traced) in [("sent", sent), ("took", received)] {
            for message in self.noted(word).filter_map(|note| note.message) {
                require!(traced.iter().any(|(it, _)| *it == message), "the trace lacks `{word} {message}`");
            }
        }
        Ok(())
    }

    fn audit_cleanups(&self, program: &Program) -> Result<(), String> {
        for &label in &program.cleanups {
            let [entered, began, ended] =
                ["entered", "cleaning", "cleaned"].map(|word| self.count(word, label));
            require!(
                entered <= began && began <= 1 && ended == began,
                "`finally` {label} was entered {entered} times; its cleanup began {began} and ended {ended}"
            );
            let mut later = self.notes.iter().filter(|note| note.label == label).skip(1);
            require!(later.all(|note| note.word != "entered"), "the cleanup of {label} came before its body");
        }
        Ok(())
    }

    fn audit_scopes(&self, program: &Program) -> Result<(), String> {
        for (scope, labels) in &program.scopes {
            let mut later = self.notes.iter().skip_while(|note| note.label != *scope);
            if let Some(Note { word, label, .. }) = later.find(|note| labels.contains(&note.label)) {
                return Err(format!("`{word} {label}` came after scope {scope} was over"));
            }
        }
        Ok(())
    }
}
