//! Jobs whose headers the client cannot read.
//!
//! The server passes on any bytes as headers, and the client drops its connection when it cannot parse them. Such a
//! job would do that at each delivery, and use up the attempts of the jobs that come with it. So after a lost
//! connection a worker looks through the jobs that are out, by a request that gives their headers in Base64, and
//! stores each such job again without them.

use async_nats::HeaderName;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value as Json, json};

use super::jetstream::ATTEMPT_TIME;
use super::queue::{CONSUMER, Queue, identified};
use crate::library::system::log::Level;

impl Queue {
    /// None if it could not look at them all. The next delivery of such a job leads here again.
    pub(super) async fn mend_unreadable_jobs(&self) -> Option<()> {
        let stream = self.stream();
        let consumer = self.command(&format!("CONSUMER.INFO.{stream}.{CONSUMER}"), json!({})).await.ok()?;
        let number = |key: &str| consumer[key]["stream_seq"].as_u64();
        let (mut seen, last) = (number("ack_floor")?, number("delivered")?);
        while seen < last {
            let next = json!({"seq": seen + 1, "next_by_subj": self.subject()});
            let job = self.command(&format!("STREAM.MSG.GET.{stream}"), next).await.ok()?["message"].take();
            seen = job["seq"].as_u64()?.max(seen + 1);
            if !is_readable(&decoded(&job["hdrs"])?) {
                self.store_without_headers(&job).await?;
            }
        }
        Some(())
    }

    async fn store_without_headers(&self, job: &Json) -> Option<()> {
        // Every worker that meets the job gives its copy this id, so there is one copy.
        let id = identified(&format!("{}-{}", job["seq"], job["time"].as_str()?));
        let stored = self.store(&decoded(&job["data"])?, &id, ATTEMPT_TIME).await;
        let mut fields = vec![("queue", self.name.as_str().into()), ("job", job["seq"].as_i64()?.into())];
        if let Err(error) = stored {
            fields.push(("why", error.why().into()));
            let message = "a job's headers cannot be read, and break the connection at each delivery";
            self.connection.events.log(Level::Error, message, fields);
            return None;
        }
        let message = "a job's headers could not be read, so it was stored again without them";
        self.connection.events.log(Level::Warn, message, fields);
        let removal = json!({"seq": job["seq"], "no_erase": true});
        // This fails if another worker has removed it.
        let _ = self.command(&format!("STREAM.MSG.DELETE.{}", self.stream()), removal).await;
        Some(())
    }
}

/// The server leaves out a field that is empty.
fn decoded(field: &Json) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(field.as_str().unwrap_or_default()).ok()
}

/// A status on the first line counts as unreadable too, since it makes a job look like a word from the server.
fn is_readable(headers: &[u8]) -> bool {
    let Ok(mut lines) = str::from_utf8(headers).map(str::lines) else { return false };
    if lines.next().is_some_and(|version| version.trim_end() != "NATS/1.0") {
        return false;
    }
    let mut may_be_folded = false;
    lines.all(|line| {
        let is_folded =
            std::mem::replace(&mut may_be_folded, !line.is_empty()) && line.starts_with(char::is_whitespace);
        let has_name = line.split_once(':').is_some_and(|(name, _)| name.parse::<HeaderName>().is_ok());
        line.is_empty() || is_folded || has_name
    })
}
