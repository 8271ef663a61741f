//! Durable queues keep the release's layout.
//!
//! queue.json has the queue `mail.out` and its dead letters: for each, the settings of its stream and of its
//! consumer, its messages, and the job in each. A plain client puts those on a server, or reads them from one.

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{Client, HeaderMap, HeaderValue, Message};
use futures::StreamExt;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::common::daemon::{PATIENCE, wait_until};
use crate::common::nats::Server;

fn frozen() -> [Value; 2] {
    serde_json::from_str(include_str!("06c1e17/queue.json")).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn messages(queue: &Value) -> &[Value] {
    queue["messages"].as_array().unwrap()
}

struct JetStream {
    client: Client,
    runtime: Runtime,
}

impl JetStream {
    fn of(server: &Server) -> JetStream {
        let runtime = Runtime::new().unwrap();
        let options = async_nats::ConnectOptions::new().request_timeout(Some(PATIENCE));
        JetStream { client: runtime.block_on(options.connect(server.url())).unwrap(), runtime }
    }

    #[track_caller]
    fn request(&self, subject: &str, headers: HeaderMap, payload: &str) -> Message {
        let request =
            self.client.request_with_headers(subject.to_owned(), headers, payload.to_owned().into());
        self.runtime.block_on(request).unwrap()
    }

    #[track_caller]
    fn command(&self, name: &str, body: Value) -> Value {
        let reply = self.request(&format!("$JS.API.{name}"), HeaderMap::new(), &body.to_string());
        let answer: Value = serde_json::from_slice(&reply.payload).unwrap();
        assert!(answer["error"].is_null(), "{name}: {answer}");
        answer
    }

    fn stream(&self, queue: &Value) -> Value {
        self.command(&format!("STREAM.INFO.{}", text(&queue["stream"]["name"])), json!({}))
    }

    fn make_consumer(&self, queue: &Value) {
        let (stream, config) = (text(&queue["stream"]["name"]), &queue["consumer"]);
        let name = format!("CONSUMER.DURABLE.CREATE.{stream}.{}", text(&config["durable_name"]));
        self.command(&name, json!({"stream_name": stream, "config": config}));
    }

    /// Takes the next message as a worker does, and never acknowledges it.
    fn take(&self, queue: &Value) -> Message {
        let (stream, consumer) = (text(&queue["stream"]["name"]), text(&queue["consumer"]["durable_name"]));
        let request = json!({"batch": 1, "expires": PATIENCE.as_nanos() as u64}).to_string();
        self.runtime.block_on(async {
            // A job keeps its own subject, by which a client cannot match it to a request.
            let inbox = self.client.new_inbox();
            let mut jobs = self.client.subscribe(inbox.clone()).await.unwrap();
            let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}");
            self.client.publish_with_reply(subject, inbox, request.into()).await.unwrap();
            jobs.next().await.unwrap()
        })
    }

    fn restore(&self, queue: &Value) {
        self.command(&format!("STREAM.CREATE.{}", text(&queue["stream"]["name"])), queue["stream"].clone());
        self.make_consumer(queue);
        for message in messages(queue) {
            let mut headers = HeaderMap::new();
            headers
                .insert(NATS_MESSAGE_ID, HeaderValue::from_lossy(text(&message["headers"]["Nats-Msg-Id"])));
            self.request(text(&message["subject"]), headers, text(&message["payload"]));
        }
        assert_eq!(self.stream(queue)["state"]["messages"], messages(queue).len());
    }
}

/// A later server may report more settings.
#[track_caller]
fn assert_has_settings(found: &Value, frozen: &Value) {
    for (name, setting) in frozen.as_object().unwrap() {
        assert_eq!(&found[name], setting, "{name} in {found}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_queue_that_the_release_stored_is_worked_whole() {
    let (server, queues) = (Server::start(), frozen());
    let jetstream = JetStream::of(&server);
    queues.iter().for_each(|queue| jetstream.restore(queue));
    // One job has had an attempt, and was given back.
    let claim = jetstream.take(&queues[0]).reply.unwrap();
    jetstream.request(&claim, HeaderMap::new(), "-NAK");
    // The id of a stored job is still known.
    let id = &messages(&queues[0])[0]["headers"]["Nats-Msg-Id"];
    server.assert_value(
        &format!("(nats.enqueue! 'repeated {{name: 'mail.out, id: {id}}} server)"),
        json!(true),
    );

    for queue in &queues {
        assert_eq!(jetstream.stream(queue)["state"]["messages"], messages(queue).len());
        let worker = server.spawn(&format!("(nats.work! {} (comp print! to-json) server)", queue["name"]));
        let mut left: Vec<_> = messages(queue).iter().map(|message| &message["job"]).collect();
        while !left.is_empty() {
            let job: Value = serde_json::from_str(&worker.line()).unwrap();
            left.remove(left.iter().position(|stored| **stored == job).unwrap_or_else(|| panic!("{job}")));
        }
        wait_until("every job was acknowledged", || jetstream.stream(queue)["state"]["messages"] == 0);
        assert_eq!(jetstream.stream(queue)["state"]["consumer_count"], 1);
    }
    assert_eq!(jetstream.command("STREAM.NAMES", json!({}))["total"], queues.len());
}

#[test]
#[ignore = "needs nats-server"]
fn a_new_queue_is_laid_out_as_the_release_did() {
    let (server, queues) = (Server::start(), frozen());
    let (jetstream, [jobs, dead]) = (JetStream::of(&server), &queues);
    let enqueue = |queue: &Value| {
        for message in messages(queue) {
            let (job, id) = (json!(message["job"].to_string()), &message["headers"]["Nats-Msg-Id"]);
            server.assert_value(
                &format!("(nats.enqueue! (from-json {job}) {{name: 'mail.out, id: {id}}} server)"),
                json!(true),
            );
        }
    };
    server.assert_value("(seq-let {stop} (nats.work! 'mail.out.dead id server) (seq (stop) 0))", json!(0));
    enqueue(dead);
    let worker = server.spawn("(nats.work! {name: 'mail.out, attempts: 1} throw server)");
    wait_until("the jobs were dead letters", || {
        jetstream.stream(dead)["state"]["messages"] == messages(dead).len()
            && jetstream.stream(jobs)["state"]["messages"] == 0
    });
    worker.signal("TERM");
    worker.finish();
    enqueue(jobs);

    for queue in &queues {
        let stream = jetstream.stream(queue);
        assert_has_settings(&stream["config"], &queue["stream"]);
        let name = format!("CONSUMER.INFO.{}.workers", text(&queue["stream"]["name"]));
        assert_has_settings(&jetstream.command(&name, json!({}))["config"], &queue["consumer"]);
        for message in messages(queue) {
            let stored = jetstream.take(queue);
            assert_eq!(stored.subject.as_str(), text(&message["subject"]));
            assert_eq!(stored.payload, text(&message["payload"]));
            let id = stored.headers.unwrap().get(NATS_MESSAGE_ID).unwrap().to_string();
            // That of a dead letter is made from the time.
            assert!(queue == dead || id == text(&message["headers"]["Nats-Msg-Id"]), "{id}");
        }
    }
}
