//! The stream behind a durable queue: making it, and telling of settings by which it can lose jobs.
//!
//! A stream that exists is left as it is, so an operator can give it replicas and limits. The settings are written
//! as JSON, which shows that none is newer than server 2.9.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use super::jetstream::{STREAM_NOT_FOUND, Setback, nanoseconds};
use super::queue::Queue;
use crate::library::system::log::Level;
use crate::value::memory::spawn_counted;

/// How long the server remembers the id of a job.
pub(super) const DUPLICATE_WINDOW: Duration = Duration::from_secs(120);

/// How often the settings of a stream that is in use are looked at, since an operator can change them.
const REVIEW_INTERVAL: Duration = Duration::from_secs(60);

const DROPS_JOBS: &str = "the settings of a queue's stream can drop jobs";
const REPEATS_JOBS: &str = "the settings of a queue's stream can repeat jobs";

/// What one connection knows of one stream.
#[derive(Default)]
pub(super) struct Acquaintance {
    /// Held while the server is asked, so that a burst of calls asks once.
    asking: tokio::sync::Mutex<()>,
    /// When the stream was last looked at. None unless it is known to exist.
    seen: Mutex<Option<Instant>>,
    /// The hazards that have been logged.
    reported: Mutex<Vec<String>>,
}

impl Queue {
    /// The stream's settings and the time of its making, among other things. None if there is no such stream.
    pub(super) async fn describe_stream(&self) -> Result<Option<Json>, Setback> {
        match self.command(&format!("STREAM.INFO.{}", self.stream()), json!({})).await {
            Err(Setback::Refused { code: STREAM_NOT_FOUND, .. }) => Ok(None),
            found => found.map(Some),
        }
    }

    /// Makes the next use ask whether the stream exists.
    pub(super) fn doubt_stream(&self) {
        *self.acquaintance.seen.lock() = None;
    }

    /// Makes the stream, unless it exists.
    pub(super) async fn make(&self) -> Result<(), Setback> {
        let Acquaintance { asking, seen, .. } = &*self.acquaintance;
        let _asking = asking.lock().await;
        if seen.lock().is_some() {
            self.review_if_due();
            return Ok(());
        }
        match self.describe_stream().await? {
            Some(stream) => self.report_hazards(&stream["config"]),
            None => self.create().await?,
        }
        *seen.lock() = Some(Instant::now());
        Ok(())
    }

    async fn create(&self) -> Result<(), Setback> {
        let mut settings = json!({
            "name": self.stream(),
            "subjects": [self.subject()],
            "retention": "workqueue",
            "storage": "file",
            // A limit that an operator adds must refuse new jobs, and not drop old ones.
            "discard": "new",
            "duplicate_window": nanoseconds(DUPLICATE_WINDOW),
        });
        // Dead letters must survive whatever their queue survives.
        if let Some(origin) = self.origin()
            && let Some(stream) = origin.describe_stream().await?
        {
            for key in ["num_replicas", "placement"] {
                settings[key] = stream["config"][key].clone();
            }
        }
        self.command(&format!("STREAM.CREATE.{}", self.stream()), settings).await.map(drop)
    }

    /// Refuses a job that the stream `taker` has stored, unless this queue's stream copies from others.
    pub(super) async fn check_is_fed_by(&self, taker: &str) -> Result<(), Setback> {
        let settings = self.describe_stream().await?.unwrap_or_default()["config"].take();
        if !settings["sources"].is_null() || !settings["mirror"].is_null() {
            return Ok(());
        }
        let (subject, stream) = (self.subject(), self.stream());
        let why = format!("the stream {taker} took it, where no worker looks; give {subject} to {stream}");
        Err(Setback::Refused { code: 0, why })
    }

    /// Makes the dead letters of a replicated queue ahead of need: a cluster cannot make them while it lacks a server.
    pub(super) async fn prepare_dead_letters(&self) -> Result<(), Setback> {
        let replicas =
            |stream: Option<Json>| stream.and_then(|stream| stream["config"]["num_replicas"].as_u64());
        let Some(wanted @ 2..) = replicas(self.describe_stream().await?) else { return Ok(()) };
        let dead_letters = self.dead_letters();
        dead_letters.make().await?;
        if let Some(found) = replicas(dead_letters.describe_stream().await?).filter(|found| *found < wanted) {
            let why = format!(
                "it has num_replicas {found}, and the queue whose dead letters it holds has {wanted}"
            );
            dead_letters.report(Level::Error, DROPS_JOBS, why);
        }
        Ok(())
    }

    /// It does not wait for the answer, on which no job depends.
    pub(super) fn review_if_due(&self) {
        let mut seen = self.acquaintance.seen.lock();
        let Some(then) = seen.as_mut().filter(|then| then.elapsed() >= REVIEW_INTERVAL) else { return };
        *then = Instant::now();
        let queue = self.clone();
        spawn_counted(async move {
            if let Ok(Some(stream)) = queue.describe_stream().await {
                queue.report_hazards(&stream["config"]);
            }
        });
    }

    fn report_hazards(&self, settings: &Json) {
        hazards(settings).into_iter().for_each(|why| self.report(Level::Error, DROPS_JOBS, why));
        repetitions(settings).for_each(|why| self.report(Level::Warn, REPEATS_JOBS, why.into()));
    }

    fn report(&self, level: Level, message: &str, why: String) {
        let mut reported = self.acquaintance.reported.lock();
        if !reported.contains(&why) {
            let fields = [("queue", self.name.as_str()), ("stream", &self.stream()), ("why", &why)];
            let fields = fields.map(|(key, text)| (key, text.into()));
            self.connection.events.log(level, message, fields);
            reported.push(why);
        }
    }
}

/// The ways in which a stream with these settings loses jobs that nobody has done.
fn hazards(settings: &Json) -> Vec<String> {
    let has_limit = |key: &str| settings[key].as_i64().is_some_and(|limit| limit > 0);
    let discards_old = settings["discard"] != "new";
    let limits = ["max_msgs", "max_bytes"].into_iter().filter(|key| has_limit(key) && discards_old);
    let limits = limits
        .map(|key| format!("at {key} it drops the oldest job, since it has discard: old; set discard: new"));
    let others = [
        (
            has_limit("max_msgs_per_subject")
                && (discards_old || settings["discard_new_per_subject"] != true),
            "at max_msgs_per_subject it drops the oldest job; use max_msgs with discard: new",
        ),
        (has_limit("max_age"), "it drops a job that has waited for max_age; set that to 0"),
        (
            settings["storage"] == "memory",
            "it has storage: memory, which a restart empties; use storage: file",
        ),
        (
            settings["retention"] == "interest",
            "it has retention: interest, which drops jobs until a worker has started; use retention: workqueue",
        ),
    ];
    limits.chain(others.into_iter().filter(|(applies, _)| *applies).map(|(_, why)| why.into())).collect()
}

/// The ways in which a stream with these settings has a job done again, though its worker did not fail.
fn repetitions(settings: &Json) -> impl Iterator<Item = &'static str> {
    let is_short = |key: &str| {
        settings[key].as_u64().is_some_and(|time| (1..nanoseconds(DUPLICATE_WINDOW)).contains(&time))
    };
    let ways = [
        // The server cuts the window down to `max_age`, which is reported by itself.
        (
            is_short("duplicate_window") && !is_short("max_age"),
            "it forgets the id of a job in less than two minutes; raise duplicate_window",
        ),
        (
            settings["retention"] == "limits",
            "it has retention: limits, which keeps jobs that are done for any new consumer; use retention: workqueue",
        ),
    ];
    ways.into_iter().filter(|(applies, _)| *applies).map(|(_, why)| why)
}
