//! A host of the runtime.

use std::collections::BTreeSet;
use std::sync::mpsc;
use std::time::Duration;

use futures::{SinkExt, TryStreamExt};
use jaspr::{Channel, Engine, Error, ErrorKind, Grant, Output, Result, Value};
use serde_derive::{Deserialize, Serialize};

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/06c1e17/files");

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Order {
    Nothing,
    Tea { cups: u8, note: Option<String> },
}

#[tokio::test(flavor = "multi_thread")]
async fn a_module_calls_the_host() -> Result<()> {
    let engine = Engine::builder()
        .constant("app.mark", "!")
        .function("app.shout", |(text,): (String,)| Ok(text.to_uppercase()))
        .function("app.refuse", |()| Err::<(), _>(Error::throw(Value::new(404)?)))
        .async_function("app.user", |(id,): (u32,)| async move {
            if id == 1 { Ok("ada") } else { Err(Error::new("NoUser", format!("there is no user {id}"))) }
        })
        .build()?;
    let module = engine.load("greet.jaspr", "greet: (fn id (str (app.shout (app.user id)) app.mark)), n: 2").await?;
    assert_eq!(module.exports().collect::<Vec<_>>(), ["greet", "n"]);
    assert_eq!(module.get::<u8>("n")?, 2);
    assert_eq!(module.call::<String>("greet", (1,)).await?, "ADA!");
    assert_eq!(engine.eval::<u16>("(try (app.refuse) code code)").await?, 404);

    let error = module.call::<String>("greet", (2,)).await.unwrap_err();
    assert_eq!((error.kind(), error.name(), error.message()), (ErrorKind::Throw, "NoUser", "there is no user 2"));
    assert_eq!(error.to_string(), "greet.jaspr:1:31: NoUser: there is no user 2");
    assert_eq!(error.location().map(|place| (place.line, place.column)), Some((1, 31)));
    assert_eq!(error.value().to::<serde_json::Value>()?["err"], "NoUser");
    assert!(error.report().contains("greet.jaspr:1:31"));
    Ok(())
}

#[tokio::test]
async fn values_cross_in_the_shapes_of_json() -> Result<()> {
    let engine = Engine::new()?;
    let orders = [Order::Nothing, Order::Tea { cups: 2, note: None }];
    let json: String = engine.eval::<Value>("to-json").await?.call((&orders,)).await?;
    assert_eq!(json, r#"["Nothing",{"Tea":{"cups":2,"note":null}}]"#);
    assert_eq!(engine.eval::<[Order; 2]>(&format!("(from-json {json:?})")).await?, orders);
    assert_eq!(Value::new(&orders)?.to::<[Order; 2]>()?, orders);
    Ok(())
}

#[tokio::test]
async fn each_failure_has_its_kind_and_leaves_the_engine_usable() -> Result<()> {
    let engine = Engine::new()?;
    for (source, kind) in [
        ("(throw 1)", ErrorKind::Throw),
        ("(exit! 3)", ErrorKind::Exit(3)),
        ("(recv! (chan!))", ErrorKind::Deadlock),
        ("(1", ErrorKind::Source),
        ("'text", ErrorKind::Conversion),
    ] {
        assert_eq!(engine.eval::<u8>(source).await.unwrap_err().kind(), kind, "{source}");
    }
    assert_eq!(engine.eval::<u8>("(inc 1)").await?, 2);
    Ok(())
}

#[tokio::test]
async fn a_channel_is_a_sink_and_a_stream() -> Result<()> {
    let engine = Engine::new()?;
    let module = engine.load("squares.jaspr", "squares!: (fn c (map! (fn n (* n n)) c))").await?;
    let mut numbers = engine.channel::<u32>(2);
    let squares: Channel<u32> = module.call("squares!", (&numbers,)).await?;
    numbers.send(3).await?;
    numbers.send(4).await?;
    numbers.close().await?;
    assert_eq!(squares.try_collect::<Vec<_>>().await?, [9, 16]);
    assert_eq!(numbers.send(5).await.unwrap_err().kind(), ErrorKind::Closed);
    Ok(())
}

#[tokio::test]
async fn files_need_a_grant_or_a_folder() -> Result<()> {
    let exists = r#"(jaspr.file.exists?! ".")"#;
    assert_eq!(Engine::new()?.eval::<bool>(exists).await.unwrap_err().name(), "NotAllowed");
    let engine = Engine::builder().grant(Grant::File).imports_from(FILES).build()?;
    assert!(engine.eval::<bool>(exists).await?);
    assert_eq!(engine.load_file(format!("{FILES}/modules/shapes.jaspr")).await?.get::<u8>("sides")?, 4);
    let verdict = engine.load_file(format!("{FILES}/guests/verdict.jspr")).await?;
    assert_eq!(verdict.call::<String>("value", (120,)).await?, "review");
    assert_eq!(engine.eval_guest::<u8>("glisp", "(+ 1 2)").await?, 3);
    Ok(())
}

#[tokio::test]
async fn shutting_down_runs_cleanups_and_the_console_gets_their_lines() -> Result<()> {
    let (sender, lines) = mpsc::channel();
    let console = move |output, line: &str| sender.send((output, line.to_owned())).unwrap();
    let engine = Engine::builder().console(console).grace(Duration::from_secs(60)).build()?;
    let source = "(let {c: (chan!)} (do (finally (seq (print! 'up) (send! 1 c) (never)) (eprint! 'down)) (recv! c)))";
    assert_eq!(engine.eval::<u8>(source).await?, 1);
    engine.shut_down().await;
    assert_eq!(lines.try_iter().collect::<Vec<_>>(), [(Output::Standard, "up".into()), (Output::Error, "down".into())]);
    Ok(())
}

#[tokio::test]
async fn limits_end_an_evaluation() -> Result<()> {
    assert!(jaspr::Metered::is_installed());
    for (builder, source) in [
        (Engine::builder().max_memory(4 << 20), "(let {f: (fn s (f (str s s)))} (f 'x))"),
        (Engine::builder().max_fibers(50), "(let {f: (fn (seq (do (sleep 1e9) 0) (f)))} (f))"),
        (Engine::builder().time_limit(Duration::from_millis(10)), "(sleep 1e9)"),
    ] {
        assert_eq!(builder.build()?.eval::<()>(source).await.unwrap_err().name(), "LimitExceeded", "{source}");
    }
    Ok(())
}

#[tokio::test]
async fn seeds_find_both_ends_of_a_race() -> Result<()> {
    let racy = "(let {r: (ref! 0)} (seq (par (set! 1 r) (set! 2 r)) (get! r)))";
    let mut outcomes = BTreeSet::new();
    for seed in 0..50 {
        outcomes.insert(Engine::builder().seed(seed).build()?.eval::<u8>(racy).await?);
    }
    assert_eq!(outcomes, [1, 2].into());
    Ok(())
}
