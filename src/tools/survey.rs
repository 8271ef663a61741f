//! What `jaspr top` shows of a program: figures, which cost next to nothing, and tables, which cost a look at every
//! fiber. A survey is small however large the program is, so it can cross a socket each second.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use serde::Deserialize;
use serde_json::{Value, json};

use super::inspect::{Branch, MAX_LINES, Uses, span};
use crate::engine::Engine;
use crate::library::{Usage, list_actors};
use crate::runtime::{Activity, Channel, Tick};
use crate::value::{ModuleId, Place};

/// A program may give a channel or an actor a name of any length.
const MAX_CELL_CHARACTERS: usize = 300;

pub(crate) struct Survey {
    pub(crate) figures: Figures,
    pub(crate) tables: Option<Tables>,
}

#[derive(Clone, Copy)]
pub(crate) struct Figures {
    pub(crate) process: u32,
    pub(crate) uptime: Duration,
    pub(crate) processor_time: Duration,
    pub(crate) resident_bytes: Option<u64>,
    pub(crate) threads: Option<u64>,
    pub(crate) descriptors: Option<usize>,
    pub(crate) fibers: u64,
    pub(crate) fibers_begun: u64,
    pub(crate) fibers_stuck: usize,
    pub(crate) requests: usize,
    pub(crate) requests_in_flight: usize,
}

pub(crate) struct Tables {
    /// How long they took to make.
    pub(crate) cost: Duration,
    /// Fibers, the longest wait, the place, what they do.
    pub(crate) fibers: Table,
    /// Messages, room, senders, receivers, the channel.
    pub(crate) channels: Table,
    /// Messages, room, messages handled, time busy, the actor.
    pub(crate) mailboxes: Table,
    /// Fibers, the place, what they wait for.
    pub(crate) stuck: Table,
}

pub(crate) struct Table {
    /// Those that were left out count too.
    pub(crate) length: usize,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    /// The rows of the `items` with the least `rank`.
    fn of<T, Rank: Ord>(
        mut items: Vec<T>,
        rank: impl Fn(&T) -> Rank,
        row: impl Fn(&T) -> Vec<String>,
    ) -> Table {
        items.sort_by_cached_key(rank);
        let cut = |cell: String| cell.chars().take(MAX_CELL_CHARACTERS).collect();
        let rows = items.iter().take(MAX_LINES).map(|item| row(item).into_iter().map(cut).collect());
        Table { length: items.len(), rows: rows.collect() }
    }
}

impl Engine {
    /// It has tables if it is given the `module` whose top-level names they use, and then blocks the thread for a
    /// moment.
    pub(crate) fn survey(&self, module: Option<ModuleId>) -> Survey {
        let tables = module.map(|module| self.tables(module));
        let Usage { processor_time, resident_bytes, threads, descriptors } = Usage::read();
        let figures = Figures {
            process: std::process::id(),
            uptime: Duration::from_nanos(self.scheduler.now().0.unsigned_abs()),
            processor_time,
            resident_bytes,
            threads,
            descriptors,
            fibers: self.world.live_fibers(),
            fibers_begun: self.world.fibers_begun(),
            fibers_stuck: self.scheduler.collector().fibers_stuck(),
            requests: self.world.count_handler_calls(),
            requests_in_flight: self.world.count_in_flight(),
        };
        Survey { figures, tables }
    }

    fn tables(&self, module: ModuleId) -> Tables {
        let mut samples = self.world.stack_sampler.take();
        // Fibers are alike here wherever they began, unless that is all that is known of them.
        samples
            .values_mut()
            .for_each(|seen| (seen.began, seen.place) = (Place::NONE, seen.place.or(seen.began)));
        let (began, now) = (Instant::now(), Tick::at(self.scheduler.now()));
        let (mut all, mut uses) = (Branch::default(), Uses::of_names(self, module));
        let mut unvisited = vec![self.world.root.scope().clone()];
        while let Some((fibers, scopes)) = unvisited.pop().map(|scope| scope.members()) {
            unvisited.extend(scopes);
            for mut activity in fibers.iter().filter_map(|waiter| waiter.activity()) {
                match &mut activity {
                    Activity::Parked(wait) if wait.is_freed => continue,
                    Activity::Parked(wait) => {
                        uses.add(wait);
                        wait.began = if wait.place().is_known() { Place::NONE } else { wait.began };
                    }
                    Activity::Unparked(_) => {}
                }
                all.add(activity, &samples, &uses);
            }
        }
        let (stuck, mailboxes) = (self.stuck_table(&all, &uses), self.mailbox_table(now));
        let fibers = Table::of(
            all.groups.into_iter().collect(),
            |((began, place, _), group)| (Reverse(group.count), group.oldest.is_some(), place.or(*began)),
            |((began, place, doing), group)| {
                let (time, doing) = match &group.oldest {
                    Some(wait) => (
                        span(now.since(wait.since)),
                        format!("waiting {}", self.describe_any_wait(wait, &uses)),
                    ),
                    None => (String::new(), doing.describe_unparked().to_owned()),
                };
                vec![group.count.to_string(), time, self.cell_of(place.or(*began)), doing]
            },
        );
        let channels = self.channel_table(uses);
        Tables { cost: began.elapsed(), fibers, channels, mailboxes, stuck }
    }

    fn cell_of(&self, place: Place) -> String {
        self.world.host.locate(place).unwrap_or_default()
    }

    fn stuck_table(&self, all: &Branch, names: &Uses) -> Table {
        let waits: HashMap<_, _> = all
            .groups
            .values()
            .filter_map(|group| group.oldest.as_ref().map(|wait| (wait.place(), wait)))
            .collect();
        Table::of(
            self.scheduler.collector().stuck_places(),
            |(place, count)| (Reverse(*count), *place),
            |(place, count)| {
                let wait = waits.get(place).map(|wait| self.describe_any_wait(wait, names));
                vec![count.to_string(), self.cell_of(*place), wait.unwrap_or_default()]
            },
        )
    }

    fn channel_table(&self, uses: Uses) -> Table {
        Table::of(
            uses.into_groups(),
            |group| (Reverse((group.sum(Channel::buffered) + group.senders, group.receivers)), group.place),
            |group| {
                let counts = [
                    group.sum(Channel::buffered),
                    group.sum(Channel::capacity),
                    group.senders,
                    group.receivers,
                ];
                let name = group.describe(self) + if group.is_closed() { ", closed" } else { "" };
                counts.iter().map(usize::to_string).chain([name]).collect()
            },
        )
    }

    fn mailbox_table(&self, now: Tick) -> Table {
        Table::of(
            list_actors(&self.world),
            |actor| Reverse((actor.waiting, actor.busy_since.map(|since| now.since(since)))),
            |actor| {
                let busy = actor.busy_since.map_or("idle".to_owned(), |since| span(now.since(since)));
                let counts = [actor.waiting as u64, actor.room as u64, actor.handled];
                counts.iter().map(u64::to_string).chain([busy, self.describe_actor(actor)]).collect()
            },
        )
    }
}

impl Survey {
    pub(crate) fn to_json(&self) -> Value {
        let table = |table: &Table| json!({"length": table.length, "rows": table.rows});
        let Survey { figures, tables } = self;
        json!({
            "process": figures.process,
            "uptime": figures.uptime,
            "processor-time": figures.processor_time,
            "resident-bytes": figures.resident_bytes,
            "threads": figures.threads,
            "descriptors": figures.descriptors,
            "fibers": figures.fibers,
            "fibers-begun": figures.fibers_begun,
            "fibers-stuck": figures.fibers_stuck,
            "requests": figures.requests,
            "requests-in-flight": figures.requests_in_flight,
            "tables": tables.as_ref().map(|tables| json!({
                "cost": tables.cost,
                "fibers": table(&tables.fibers),
                "channels": table(&tables.channels),
                "mailboxes": table(&tables.mailboxes),
                "stuck": table(&tables.stuck),
            })),
        })
    }

    pub(crate) fn of_json(json: &Value) -> Option<Survey> {
        fn field<'json, T: Deserialize<'json>>(json: &'json Value, key: &str) -> Option<T> {
            T::deserialize(&json[key]).ok()
        }
        let table = |json: &Value| Some(Table { length: field(json, "length")?, rows: field(json, "rows")? });
        let tables = |json: &Value| {
            Some(Tables {
                cost: field(json, "cost")?,
                fibers: table(&json["fibers"])?,
                channels: table(&json["channels"])?,
                mailboxes: table(&json["mailboxes"])?,
                stuck: table(&json["stuck"])?,
            })
        };
        let figures = Figures {
            process: field(json, "process")?,
            uptime: field(json, "uptime")?,
            processor_time: field(json, "processor-time")?,
            resident_bytes: field(json, "resident-bytes")?,
            threads: field(json, "threads")?,
            descriptors: field(json, "descriptors")?,
            fibers: field(json, "fibers")?,
            fibers_begun: field(json, "fibers-begun")?,
            fibers_stuck: field(json, "fibers-stuck")?,
            requests: field(json, "requests")?,
            requests_in_flight: field(json, "requests-in-flight")?,
        };
        Some(Survey { figures, tables: tables(&json["tables"]) })
    }
}
