//! The workloads of workloads.jaspr on a bare async-nats client. Prints how many it got through a second.

use std::time::Instant;

use async_nats::{Client, Error, jetstream};
use futures::{StreamExt, TryStreamExt, stream};
use serde_derive::{Deserialize, Serialize};

/// Fewer than a subscription holds, so that none is dropped.
const ROUND: usize = 20_000;
const AT_ONCE: usize = 64;

#[derive(Serialize, Deserialize)]
struct Order {
    id: usize,
    item: String,
    paid: bool,
}

fn order(id: usize) -> Vec<u8> {
    serde_json::to_vec(&Order { id, item: "a pot of green tea".into(), paid: true }).unwrap()
}

fn id_of(payload: &[u8]) -> usize {
    serde_json::from_slice::<Order>(payload).unwrap().id
}

async fn messages(client: Client, count: usize) -> Result<(), Error> {
    let mut orders = client.subscribe("orders").await?;
    for _ in 0..count / ROUND {
        let client = client.clone();
        tokio::spawn(async move {
            for id in 0..ROUND {
                client.publish("orders", order(id).into()).await.unwrap();
            }
        });
        for id in 0..ROUND {
            assert_eq!(id_of(&orders.next().await.ok_or("no message")?.payload), id);
        }
    }
    Ok(())
}

async fn requests(client: Client, count: usize) -> Result<(), Error> {
    let (mut requests, service) = (client.subscribe("ids").await?, client.clone());
    tokio::spawn(async move {
        while let Some(request) = requests.next().await {
            let id = id_of(&request.payload).to_string();
            service.publish(request.reply.unwrap(), id.into()).await.unwrap();
        }
    });
    let replies = stream::iter(0..count).map(|id| client.request("ids", order(id).into()));
    Ok(replies.buffer_unordered(AT_ONCE).try_for_each(async |_| Ok(())).await?)
}

async fn jobs(client: Client, count: usize) -> Result<(), Error> {
    let context = jetstream::new(client);
    let retention = jetstream::stream::RetentionPolicy::WorkQueue;
    let queue = jetstream::stream::Config { name: "jobs".into(), retention, ..Default::default() };
    let workers =
        jetstream::consumer::pull::Config { durable_name: Some("all".into()), ..Default::default() };
    let jobs = context.create_stream(queue).await?.create_consumer(workers).await?.messages().await?;
    let store = stream::iter(0..count).for_each_concurrent(AT_ONCE, async |id| {
        context.publish("jobs", order(id).into()).await.unwrap().await.unwrap();
    });
    let work = jobs.take(count).for_each_concurrent(AT_ONCE, async |job| {
        let job = job.unwrap();
        assert!(id_of(&job.payload) < count);
        job.double_ack().await.unwrap();
    });
    tokio::join!(store, work);
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [url, workload, count] = &arguments[..] else { return Err("expected URL WORKLOAD COUNT".into()) };
    let (client, count, began) = (async_nats::connect(url).await?, count.parse()?, Instant::now());
    match workload.as_str() {
        "messages" => messages(client, count).await?,
        "requests" => requests(client, count).await?,
        "jobs" => jobs(client, count).await?,
        _ => return Err("the workloads are messages, requests and jobs".into()),
    }
    println!("{}", count as f64 / began.elapsed().as_secs_f64());
    Ok(())
}
