//! A Rust program that lets a script price its orders: `cargo run --example embedding`.

use std::time::Duration;

use futures::{SinkExt, TryStreamExt};
use jaspr::{Channel, Engine, Error};
use serde_derive::{Deserialize, Serialize};

const RULES: &str = r#"
$export: [bill bill-all!]

; The prices of an order's items are all looked up at once.
bill: (fn {customer, items}
        {customer, cents: (apply + (map shop.price items))})

bill-all!: (fn orders (map! bill orders))
"#;

#[derive(Serialize)]
struct Order {
    customer: &'static str,
    items: Vec<&'static str>,
}

#[derive(Deserialize)]
struct Bill {
    customer: String,
    cents: u32,
}

async fn price((item,): (String,)) -> jaspr::Result<u32> {
    // As long as a database might take.
    tokio::time::sleep(Duration::from_millis(5)).await;
    match item.as_str() {
        "tea" => Ok(250),
        "cake" => Ok(400),
        _ => Err(Error::new("NoSuchItem", format!("we do not sell {item}"))),
    }
}

async fn run() -> jaspr::Result<Vec<String>> {
    let engine = Engine::builder().async_function("shop.price", price).inherit_console().build()?;
    let rules = engine.load("rules.jaspr", RULES).await?;

    let mut orders = engine.channel::<Order>(8);
    let bills: Channel<Bill> = rules.call("bill-all!", (&orders,)).await?;
    orders.send(Order { customer: "table 1", items: vec!["tea", "cake"] }).await?;
    orders.send(Order { customer: "table 2", items: vec!["tea", "tea"] }).await?;
    orders.close().await?;
    let lines = bills.map_ok(|Bill { customer, cents }| format!("{customer} owes {cents} cents"));
    let mut lines: Vec<_> = lines.try_collect().await?;

    if let Err(error) =
        rules.call::<Bill>("bill", (Order { customer: "table 3", items: vec!["soup"] },)).await
    {
        lines.push(error.to_string());
    }
    engine.shut_down().await;
    Ok(lines)
}

#[tokio::main]
async fn main() -> jaspr::Result<()> {
    run().await?.iter().for_each(|line| println!("{line}"));
    Ok(())
}

#[tokio::test]
async fn it_bills_two_tables_and_refuses_one() {
    let refusal = "rules.jaspr:6:36: NoSuchItem: we do not sell soup";
    assert_eq!(run().await.unwrap(), ["table 1 owes 650 cents", "table 2 owes 500 cents", refusal]);
}
