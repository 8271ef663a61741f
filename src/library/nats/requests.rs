//! Request and reply.
//!
//! A reply that stands for a throw has the error headers of NATS services, and the thrown value as its payload.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{HeaderMap, Message, Request, RequestErrorKind, Subscriber};
use futures::StreamExt;

use super::arguments::{Wildcards, connection, duration, options, queue_group, subject};
use super::connection::{Connection, read};
use super::service::{Failure, Intake, Service};
use crate::library::system::log::{Level, as_json};
use crate::value::{Error, ErrorKind, Value, from_json};
use crate::vm::{Call, NativeResult};

pub(super) const REQUEST: &str = "jaspr.nats.request!";
const SERVE: &str = "jaspr.nats.serve!";

const ERROR_HEADER: &str = "Nats-Service-Error";
const ERROR_CODE_HEADER: &str = "Nats-Service-Error-Code";

pub(super) fn request(call: &mut Call) -> NativeResult {
    let options = options(call, REQUEST, 1, &["subject", "timeout-ms"])?;
    let subject = subject(&options, Wildcards::Refused)?;
    let patience = duration(&options, "timeout-ms", Duration::from_secs(30))?;
    let connection = connection(call, REQUEST)?;
    let request = Request::new().payload(connection.encode(call.resolved(0)?, &HeaderMap::new())?.into());
    call.check_not_cancelled()?;
    Err(call.wait_for_value_or_throw(async move {
        let error = match tokio::time::timeout(patience, connection.ask(&subject, request)).await {
            Ok(Ok(reply)) => return outcome(&reply, &subject),
            Ok(Err(cause)) if cause.kind() == RequestErrorKind::NoResponders => ErrorKind::ReadFailed
                .because(format!("the request to {subject} has no responders"))
                .with("cause", "NoResponders")
                .hint("start what serves this subject first, or use `jaspr.nats.enqueue!`, which can wait for it"),
            Ok(Err(cause)) => ErrorKind::ReadFailed.because(format!("the request to {subject} failed: {cause}")),
            Err(_) => ErrorKind::Timeout.because(format!("no reply from {subject} within {} ms", patience.as_millis())),
        };
        Err(error.with("subject", subject).into())
    }))
}

fn outcome(reply: &Message, subject: &str) -> Result<Value, Value> {
    let failed = |kind: ErrorKind, why: String| kind.because(why).with("subject", subject).into();
    match (read(&reply.payload), reply.headers.as_ref().and_then(|headers| headers.get(ERROR_HEADER))) {
        (Ok(value), None) => Ok(value),
        (Ok(thrown), Some(_)) => Err(thrown),
        (Err(_), Some(why)) => {
            Err(failed(ErrorKind::ReadFailed, format!("the service at {subject} failed: {why}")))
        }
        (Err(error), None) => Err(failed(
            ErrorKind::ParseFailed,
            format!("the reply from {subject} is not JSON: {}", error.why()),
        )),
    }
}

pub(super) fn serve(call: &mut Call) -> NativeResult {
    let options = options(call, SERVE, 0, &["subject", "queue", "concurrency"])?;
    let (subject, group) = (subject(&options, Wildcards::Allowed)?, queue_group(&options)?);
    let service = Service::new(call, SERVE, &options, 1024)?;
    Err(call.wait_outside(async move {
        let subscriber = service.connection.subscribe(&subject, group).await?;
        Ok(service.clone().start(Requests { service, subscriber }))
    }))
}

struct Requests {
    service: Arc<Service>,
    subscriber: Subscriber,
}

impl Intake for Requests {
    async fn next(&mut self, room: usize) -> Option<Message> {
        if room == 0 { std::future::pending().await } else { self.subscriber.next().await }
    }

    fn handle(&self, request: Message) -> impl Future<Output = ()> + Send + use<> {
        answer(self.service.clone(), request)
    }

    fn subscriber(&mut self) -> &mut Subscriber {
        &mut self.subscriber
    }
}

async fn answer(service: Arc<Service>, request: Message) {
    let connection = &service.connection;
    let report = |message, error: &Value, place: Option<String>| {
        let fields = [("subject", request.subject.as_str().into()), ("error", error.clone())];
        service.log(
            Level::Error,
            message,
            fields.into_iter().chain(place.map(|place| ("place", place.into()))),
        );
    };
    let result = match connection.read_or_skip(&request) {
        None => Err(ErrorKind::ParseFailed.because("the request is not JSON").into()),
        Some(data) => service.call(data).await.map_err(|failure| match failure {
            Failure::Threw(thrown, place) => {
                report("a request handler threw", &thrown, place);
                thrown
            }
            Failure::Cancelled => {
                ErrorKind::Cancelled.because("the service ended before it had an answer").into()
            }
        }),
    };
    let Some(inbox) = request.reply.clone() else { return };
    let encoded = result.and_then(|value| {
        let encoded = connection.encode(&value, &HeaderMap::new()).map_err(Value::from);
        encoded.inspect_err(|error| report("a request handler's value cannot be sent", error, None))
    });
    let sent = match encoded {
        Ok(json) => connection.client.publish(inbox, json.into()).await,
        Err(thrown) => {
            let (headers, json) = error_reply(&thrown, connection);
            connection.client.publish_with_headers(inbox, headers, json.into()).await
        }
    };
    if let Err(cause) = sent {
        report("a reply was not sent", &cause.to_string().into(), None);
    }
}

/// What JSON cannot hold becomes a string, and a throw that is too large becomes the error that says so.
fn error_reply(thrown: &Value, connection: &Connection) -> (HeaderMap, String) {
    let mut headers = HeaderMap::new();
    headers.insert(ERROR_HEADER, "the handler threw");
    headers.insert(ERROR_CODE_HEADER, "500");
    let json = from_json(&as_json(thrown)).and_then(|plain| connection.encode(&plain, &headers));
    (headers, json.unwrap_or_else(|error: Error| as_json(&error.into())))
}
