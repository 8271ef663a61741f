//! What an operator is told about a running program. Nothing here stops it, so a report is no snapshot:
//! each fiber is seen at a slightly different moment.
//!
//! Fibers that began at one place and do one thing count as one line, and so do sibling scopes whose first
//! fibers began at one place. A report is therefore as long as the program is varied, not as it is large.

use std::fmt::Write;
use std::time::Duration;

use hashbrown::HashMap;
use indexmap::IndexMap;

use crate::engine::Engine;
use crate::engine::report::{describe_channel, describe_wait_with};
use crate::library::{ActorReport, list_actors};
use crate::runtime::{Activity, Channel, FiberId, Tick, WaitReport, WaiterId};
use crate::value::{ModuleId, Place, Value};
use crate::vm::StackSample;

/// Lines in a report, which is a few screens.
pub(super) const MAX_LINES: usize = 200;

/// Scopes deeper than this are shown as part of the one above.
const MAX_DEPTH: usize = 16;

/// The channels of one `select` that are named.
const MAX_CHANNELS_PER_WAIT: usize = 8;

#[derive(PartialEq, Eq, Hash)]
pub(super) enum Doing {
    Running,
    /// It can run, and has not computed for long enough to be sighted.
    Ready,
    Waiting {
        /// Whether it sends, where the channel was made, and its identity if it is shown by a top-level name.
        channels: Vec<(bool, Place, Option<usize>)>,
        timer: bool,
        value: bool,
    },
}

impl Doing {
    pub(super) fn describe_unparked(&self) -> &'static str {
        if *self == Doing::Ready { "ready to run" } else { "running" }
    }
}

/// Fibers that are alike.
#[derive(Default)]
pub(super) struct Group {
    pub(super) count: usize,
    first: Option<FiberId>,
    /// The wait that has lasted longest.
    pub(super) oldest: Option<WaitReport>,
}

/// Scopes that are alike.
#[derive(Default)]
pub(super) struct Branch {
    scopes: usize,
    depth: usize,
    /// By where they began, where they are, and what they do.
    pub(super) groups: IndexMap<(Place, Place, Doing), Group>,
    /// Positions among all branches.
    children: IndexMap<Place, usize>,
}

impl Branch {
    pub(super) fn add(&mut self, activity: Activity, samples: &HashMap<WaiterId, StackSample>, names: &Uses) {
        let (key, fiber, wait) = match activity {
            Activity::Unparked(waiter) => match samples.get(&waiter) {
                Some(seen) => ((seen.began, seen.place, Doing::Running), Some(seen.fiber), None),
                None => ((Place::NONE, Place::NONE, Doing::Ready), None, None),
            },
            Activity::Parked(mut wait) => {
                wait.channels.truncate(MAX_CHANNELS_PER_WAIT);
                let channels = wait
                    .channels
                    .iter()
                    .map(|(sends, channel)| {
                        (*sends, channel.place(), names.name_of(channel).map(|_| channel.identity()))
                    })
                    .collect();
                let doing = Doing::Waiting { channels, timer: wait.awaits_timer, value: wait.awaits_value };
                let place = wait.trace.first().copied().unwrap_or(Place::NONE);
                ((wait.began, place, doing), Some(wait.fiber), Some(wait))
            }
        };
        let group = self.groups.entry(key).or_default();
        group.count += 1;
        group.first = group.first.or(fiber);
        if let Some(wait) = wait.filter(|wait| group.oldest.as_ref().is_none_or(|old| wait.since < old.since))
        {
            group.oldest = Some(wait);
        }
    }
}

/// Channels that were made at one place and have one name.
#[derive(Default)]
pub(super) struct Use {
    pub(super) place: Place,
    global: Option<String>,
    pub(super) channels: HashMap<usize, Channel>,
    pub(super) senders: usize,
    pub(super) receivers: usize,
}

impl Use {
    pub(super) fn sum(&self, measure: fn(&Channel) -> usize) -> usize {
        self.channels.values().map(measure).fold(0, usize::saturating_add)
    }

    pub(super) fn is_closed(&self) -> bool {
        self.channels.values().all(Channel::is_closed)
    }

    pub(super) fn describe(&self, engine: &Engine) -> String {
        let global = self.global.iter().map(|name| format!("`{name}`, "));
        let example =
            self.channels.values().next().map(|channel| describe_channel(channel, engine.sources()));
        let others = (self.channels.len() > 1).then(|| format!(" and {} like it", self.channels.len() - 1));
        global.chain(example).chain(others).collect()
    }
}

/// The channels that have a top-level name or a waiting fiber. No list of all channels is kept.
#[derive(Default)]
pub(super) struct Uses {
    groups: IndexMap<(Place, Option<String>, Option<String>), Use>,
    /// The group of each channel, by its identity.
    positions: HashMap<usize, usize>,
}

impl Uses {
    pub(super) fn of_names(engine: &Engine, module: ModuleId) -> Uses {
        let mut uses = Uses::default();
        for (name, value) in engine.modules.definitions(module) {
            if let Some(Value::Channel(channel)) = value.value() {
                uses.group_of(channel, Some(name.as_str()));
            }
        }
        uses
    }

    fn name_of(&self, channel: &Channel) -> Option<&str> {
        self.groups[*self.positions.get(&channel.identity())?].global.as_deref()
    }

    fn group_of(&mut self, channel: &Channel, global: Option<&str>) -> &mut Use {
        let position = *self.positions.entry(channel.identity()).or_insert_with(|| {
            let (place, global) = (channel.place(), global.map(str::to_owned));
            let entry = self.groups.entry((place, channel.name().map(str::to_owned), global.clone()));
            let position = entry.index();
            entry
                .or_insert(Use { place, global, ..Use::default() })
                .channels
                .insert(channel.identity(), channel.clone());
            position
        });
        &mut self.groups[position]
    }

    pub(super) fn add(&mut self, wait: &WaitReport) {
        for (sends, channel) in wait.channels.iter().filter(|_| !wait.is_freed) {
            let group = self.group_of(channel, None);
            *(if *sends { &mut group.senders } else { &mut group.receivers }) += 1;
        }
    }

    pub(super) fn into_groups(self) -> Vec<Use> {
        self.groups.into_values().collect()
    }
}

impl Engine {
    /// Every fiber, in the tree of cancel scopes. Blocks the thread for a moment.
    pub(crate) fn fiber_tree(&self) -> String {
        let branches = self.branches();
        let now = Tick::at(self.scheduler.now());
        let groups = || branches.iter().flat_map(|branch| branch.groups.values());
        let total: usize = groups().map(|group| group.count).sum();
        let waiting: usize = groups().filter(|group| group.oldest.is_some()).map(|group| group.count).sum();
        let mut text =
            format!("{}: {} running, {waiting} waiting\n", counted(total, "fiber"), total - waiting);

        let (mut unvisited, mut shown, mut lines) = (vec![&branches[0]], 0, 0);
        while let Some(branch) = unvisited.pop().filter(|_| lines < MAX_LINES) {
            let indent = "  ".repeat(branch.depth);
            if branch.depth > 0 {
                let _ = writeln!(text, "{}{}", &indent[2..], counted(branch.scopes, "scope"));
                lines += 1;
            }
            let mut groups: Vec<_> = branch.groups.iter().collect();
            groups.sort_by_key(|((began, ..), group)| (group.oldest.is_some(), *began, group.first));
            for (key, group) in groups.into_iter().take(MAX_LINES - lines) {
                let _ = writeln!(text, "{indent}{}", self.describe_group(key, group, now));
                (shown, lines) = (shown + group.count, lines + 1);
            }
            unvisited.extend(branch.children.values().rev().map(|child| &branches[*child]));
        }
        if shown < total {
            let _ = writeln!(text, "and {} more", total - shown);
        }
        text
    }

    /// The root comes first.
    fn branches(&self) -> Vec<Branch> {
        let samples = self.world.stack_sampler.take();
        let began = |activity: &Activity| match activity {
            Activity::Parked(wait) => Some(wait.began),
            Activity::Unparked(waiter) => samples.get(waiter).map(|seen| seen.began),
        };
        let is_there = |activity: &Activity| !matches!(activity, Activity::Parked(wait) if wait.is_freed);
        let mut branches = vec![Branch::default()];
        let mut unvisited = vec![(self.world.root.scope().clone(), None::<usize>)];
        while let Some((scope, parent)) = unvisited.pop() {
            let (fibers, scopes) = scope.members();
            let mut activities =
                fibers.iter().filter_map(|waiter| waiter.activity()).filter(is_there).peekable();
            let position = match (parent, activities.peek()) {
                (Some(parent), Some(first)) if branches[parent].depth < MAX_DEPTH => {
                    let (fresh, depth) = (branches.len(), branches[parent].depth + 1);
                    let position =
                        *branches[parent].children.entry(began(first).unwrap_or_default()).or_insert(fresh);
                    if position == fresh {
                        branches.push(Branch { depth, ..Branch::default() });
                    }
                    branches[position].scopes += 1;
                    position
                }
                _ => parent.unwrap_or(0),
            };
            activities.for_each(|activity| branches[position].add(activity, &samples, &Uses::default()));
            unvisited.extend(scopes.into_iter().rev().map(|scope| (scope, Some(position))));
        }
        branches
    }

    fn describe_group(
        &self,
        (began, place, doing): &(Place, Place, Doing),
        group: &Group,
        now: Tick,
    ) -> String {
        let at = |lead: &str, place: Place| {
            self.sources().locate(place).map(|location| format!("{lead}{location}")).unwrap_or_default()
        };
        let who = match group.first {
            Some(FiberId(id)) if group.count == 1 => format!("fiber {id}"),
            _ => counted(group.count, "fiber"),
        };
        let (began, place) = (at(" begun at ", *began), at(" at ", *place));
        let Some(wait) = &group.oldest else {
            return format!("{who}{began}: {}{place}", doing.describe_unparked());
        };
        let bound = if group.count == 1 { "" } else { "up to " };
        format!(
            "{who}{began}: waiting{place} {} ({bound}{})",
            self.describe_any_wait(wait, &Uses::default()),
            span(now.since(wait.since))
        )
    }

    /// What follows "waiting". A channel that has a top-level name in `names` goes by that.
    pub(super) fn describe_any_wait(&self, wait: &WaitReport, names: &Uses) -> String {
        let describe = |channel: &Channel| match names.name_of(channel) {
            Some(name) => format!("`{name}`"),
            None => describe_channel(channel, self.sources()),
        };
        match (wait.awaits_timer, wait.channels.is_empty() && !wait.awaits_value) {
            (true, true) => "for a timer".to_owned(),
            (true, false) => describe_wait_with(wait, describe) + ", or for a timer",
            (false, _) if wait.awaits_own_task => "for the scope that it began".to_owned(),
            (false, _) => describe_wait_with(wait, describe),
        }
    }

    /// The channels that a fiber waits on or that are top-level values of `module`, those with most waiting first.
    pub(crate) fn channel_list(&self, module: ModuleId) -> String {
        let mut uses = Uses::of_names(self, module);
        self.world.root.scope().for_each_wait(|wait| uses.add(&wait));
        let mut uses = uses.into_groups();
        uses.sort_by_key(|group| (std::cmp::Reverse(group.senders + group.receivers), group.place));

        let total = uses.iter().map(|group| group.channels.len()).sum();
        let mut text = format!("{} with a top-level name or a waiting fiber\n", counted(total, "channel"));
        for group @ Use { senders, receivers, .. } in uses.iter().take(MAX_LINES) {
            let _ = writeln!(
                text,
                "{}: {} of {} buffered, {senders} waiting to send, {receivers} waiting to receive{}",
                group.describe(self),
                group.sum(Channel::buffered),
                group.sum(Channel::capacity),
                if group.is_closed() { ", closed" } else { "" },
            );
        }
        if uses.len() > MAX_LINES {
            let rest: usize = uses.iter().skip(MAX_LINES).map(|entry| entry.channels.len()).sum();
            let _ = writeln!(text, "and {rest} more");
        }
        text
    }

    /// The live actors, those with the most messages waiting first, and then those that have been busy for longest.
    pub(crate) fn actor_list(&self) -> String {
        let (mut actors, now) = (list_actors(&self.world), Tick::at(self.scheduler.now()));
        actors.sort_by_key(|actor| {
            std::cmp::Reverse((actor.waiting, actor.busy_since.map(|it| now.since(it))))
        });
        let mut text = format!("{}\n", counted(actors.len(), "actor"));
        for actor in actors.iter().take(MAX_LINES) {
            let _ = writeln!(
                text,
                "{}: {} of {} in its mailbox, {}, {} handled{}{}",
                self.describe_actor(actor),
                actor.waiting,
                actor.room,
                actor
                    .busy_since
                    .map_or("idle".to_owned(), |since| format!("busy for {}", span(now.since(since)))),
                actor.handled,
                if actor.is_durable { ", durable" } else { "" },
                if actor.is_stopping { ", stopping" } else { "" },
            );
        }
        if actors.len() > MAX_LINES {
            let _ = writeln!(text, "and {} more", actors.len() - MAX_LINES);
        }
        text
    }

    pub(super) fn describe_actor(&self, actor: &ActorReport) -> String {
        let name = actor.name.as_ref().map_or("an actor".to_owned(), |name| format!("{:?}", name.as_str()));
        name + &self.sources().locate(actor.place).map(|at| format!(" started at {at}")).unwrap_or_default()
    }

    /// Figures about the program, each with its name.
    pub(crate) fn statistics(&self) -> Vec<(&'static str, String)> {
        vec![
            ("uptime", span(Tick::at(self.scheduler.now()).since(Tick::default()))),
            ("fibers", self.world.live_fibers().to_string()),
            ("fibers begun", self.world.fibers_begun().to_string()),
            ("fibers freed", self.scheduler.collector().fibers_freed().to_string()),
            ("fibers stuck", self.scheduler.collector().fibers_stuck().to_string()),
            ("requests in flight", self.world.count_in_flight().to_string()),
        ]
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn span(time: Duration) -> String {
    let (seconds, minutes) = (time.as_secs(), time.as_secs() / 60);
    match minutes {
        0 => format!("{:.1}s", time.as_secs_f64()),
        1..60 => format!("{minutes}m {}s", seconds % 60),
        60..1440 => format!("{}h {}m", minutes / 60, minutes % 60),
        _ => format!("{}d {}h", minutes / 1440, minutes / 60 % 24),
    }
}
