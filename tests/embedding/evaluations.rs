//! How evaluations begin and end.

use std::future::pending;
use std::time::Duration;

use futures::channel::mpsc::{UnboundedReceiver, UnboundedSender, unbounded};
use futures::{FutureExt, StreamExt};
use jaspr::{Builder, Engine, Error, ErrorKind, Grant, Output, Result, Value};

use crate::{everywhere, runtimes};

type Events = UnboundedReceiver<String>;

struct Farewell(UnboundedSender<String>);

impl Drop for Farewell {
    fn drop(&mut self) {
        let _ = self.0.unbounded_send("dropped".into());
    }
}

/// An engine that tells what is printed, and when the future of `(stall)` has begun and is dropped.
fn observed(builder: Builder) -> (Engine, Events) {
    let (sender, events) = unbounded();
    let console = sender.clone();
    let builder = builder.console(move |_, line| drop(console.unbounded_send(line.into())));
    let stall = move |()| {
        let farewell = Farewell(sender.clone());
        async move {
            farewell.0.unbounded_send("begun".into()).unwrap();
            pending::<Result<()>>().await
        }
    };
    (builder.async_function("stall", stall).build().unwrap(), events)
}

async fn failure(engine: &Engine, source: &str) -> Error {
    engine.eval::<Value>(source).await.unwrap_err()
}

#[test]
fn an_engine_outlives_every_kind_of_failure() {
    everywhere(async |builder| {
        let engine = builder.max_fibers(200).build()?;
        let module = engine.load("m", "count: (ref! 0), bump!: (fn (swap! inc count))").await?;
        let failures = [
            ("(throw 1)", ErrorKind::Throw),
            ("(try (exit! 4) _ 0)", ErrorKind::Exit(4)),
            ("(recv! (chan!))", ErrorKind::Deadlock),
            ("(1 2", ErrorKind::Source),
            ("f: (fn (do (never) (f))), $main: (try (f) _ 0)", ErrorKind::Throw),
        ];
        for (count, (source, kind)) in (1..).zip(failures) {
            assert_eq!(failure(&engine, source).await.kind(), kind, "{source}");
            assert_eq!(module.call::<u8>("bump!", ()).await?, count);
        }
        Ok(())
    });
}

#[test]
fn a_failure_spares_the_evaluations_beside_it() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let (slow, failed) =
            tokio::join!(engine.eval::<u8>("(seq (sleep 20) 1)"), failure(&engine, "(exit!)"));
        assert_eq!((slow?, failed.kind()), (1, ErrorKind::Exit(0)));
        Ok(())
    });
}

#[test]
fn dropping_a_future_drops_the_host_future_and_runs_cleanups() {
    everywhere(async |builder| {
        let (engine, mut events) = observed(builder);
        tokio::select! {
            _ = engine.eval::<()>("(finally (stall) (seq (sleep 1) (print! 'cleaned)))") => panic!("it stalls"),
            event = events.next() => assert_eq!(event.unwrap(), "begun"),
        }
        assert_eq!(events.take(2).collect::<Vec<_>>().await, ["dropped", "cleaned"]);
        Ok(())
    });
}

#[test]
fn an_endless_loop_gives_way_to_the_hosts_timeout() {
    everywhere(async |builder| {
        let engine = builder.build()?;
        let endless = engine.eval::<()>("f: (fn (f)), $main: (f)");
        assert!(tokio::time::timeout(Duration::from_millis(10), endless).await.is_err());
        // Only an engine in which that loop has stopped can be idle.
        assert_eq!(failure(&engine, "(never)").await.kind(), ErrorKind::Deadlock);
        Ok(())
    });
}

#[test]
fn the_time_limit_is_for_each_evaluation_and_all_that_it_leaves_running() {
    everywhere(async |builder| {
        let (engine, mut events) = observed(builder.time_limit(Duration::from_millis(200)));
        assert_eq!(failure(&engine, "f: (fn (f)), $main: (try (f) _ 0)").await.name(), "LimitExceeded");
        // On a slow machine even the value may be late.
        let report = match engine.eval::<u8>("(do (never) 1)").await {
            Ok(_) => events.next().await.unwrap(),
            Err(error) => error.report().to_owned(),
        };
        assert!(report.contains("time limit of 200 ms"), "{report}");
        Ok(())
    });
}

#[tokio::test]
async fn a_memory_limit_that_could_not_be_kept_is_refused() {
    assert!(Engine::builder().max_memory(1 << 20).build().unwrap_err().message().contains("Metered"));
}

#[test]
fn dropping_an_engine_ends_the_calls_under_way() {
    everywhere(async |builder| {
        let (engine, mut events) = observed(builder);
        let function: Value = engine.eval("(fn (finally (stall) (print! 'cleaned)))").await?;
        let call = tokio::spawn(async move { function.call::<()>(()).await });
        assert_eq!(events.next().await.unwrap(), "begun");
        drop(engine);
        assert_eq!(call.await.unwrap().unwrap_err().kind(), ErrorKind::Closed);
        assert_eq!(events.take(2).collect::<Vec<_>>().await, ["dropped", "cleaned"]);
        Ok(())
    });
}

#[test]
fn host_panics_and_errors_are_throws() {
    everywhere(async |builder| {
        let engine = builder
            .function("now", |()| -> Result<()> { panic!("at once") })
            .async_function("later", async |()| -> Result<()> { panic!("after {}", 1) })
            .async_function("raise", async |(value,): (Value,)| Err::<(), _>(Error::throw(value)))
            .console(|_, _| panic!("no console"))
            .build()?;
        let cases = [
            ("(now)", "HostPanic"),
            ("(later)", "HostPanic"),
            ("(now 1)", "BadArgs"),
            ("(raise)", "BadArgs"),
        ];
        for (call, name) in cases.into_iter().chain([("(print! 1)", "WriteFailed")]) {
            assert_eq!(engine.eval::<String>(&format!("(try {call} {{err}} err)")).await?, name);
        }
        let error = failure(&engine, "(later)").await;
        assert_eq!(error.to_string(), "<eval>:1:1: HostPanic: the host function `later` panicked: after 1");
        assert_eq!(engine.eval::<u8>("(try (raise inc) f (f 1))").await?, 2);
        Ok(())
    });
}

#[test]
fn a_host_function_can_call_back() {
    everywhere(async |builder| {
        let twice = async |(f, x): (Value, i64)| f.call::<i64>((f.call::<i64>((x,)).await?,)).await;
        let engine = builder.async_function("twice", twice).build()?;
        assert_eq!(engine.eval::<i64>("(twice (fn x (twice inc x)) 0)").await?, 4);
        Ok(())
    });
}

#[tokio::test]
async fn a_throw_in_the_background_goes_to_the_console() {
    let (sender, mut lines) = unbounded();
    let console = move |output, line: &str| sender.unbounded_send((output, line.to_owned())).unwrap();
    let engine = Engine::builder().console(console).build().unwrap();
    let mut trigger: jaspr::Channel<u8> =
        engine.eval("(let {c: (chan!)} (do (seq (next! c) oops) c))").await.unwrap();
    futures::SinkExt::close(&mut trigger).await.unwrap();
    let (output, report) = lines.next().await.unwrap();
    assert!(output == Output::Error && report.contains("`oops` is not bound"), "{report}");
}

#[tokio::test]
async fn a_provided_name_hides_the_librarys_and_yields_to_a_modules() -> Result<()> {
    let engine =
        Engine::builder().function("timeout", |()| Ok(1)).constant("len", 2).constant("own", 3).build()?;
    assert_eq!(engine.eval::<Vec<u8>>("own: 4, $main: ([] (timeout) len own)").await?, [1, 2, 4]);
    for name in ["", "$x", "%x", "macro.x", "jaspr.file.read!", "a..b", "one"] {
        let refusal = Engine::builder().constant("one", 1).constant(name, 1).build().unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Setup, "{name}");
    }
    Ok(())
}

#[tokio::test]
async fn files_are_out_of_reach_until_granted() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.jaspr");
    std::fs::write(&path, "x: 1").unwrap();
    let read = format!("(jaspr.file.read! {path:?})");
    let [import, include] = ["import", "include"].map(|key| format!("${key}: [{path:?}], $main: x"));
    let bare = Engine::new()?;
    for source in [&read, &import, &include] {
        assert_eq!(failure(&bare, source).await.name(), "NotAllowed");
    }
    let trusted = Engine::builder().grant(Grant::File).imports_from(folder.path()).build()?;
    assert_eq!(trusted.eval::<String>(&read).await?, "x: 1");
    assert_eq!(trusted.eval::<u8>(&import).await?, 1);
    Ok(())
}

#[test]
fn a_runtime_that_lacks_a_driver_is_refused() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let error = runtime.build().unwrap().block_on(async { Engine::new() }).unwrap_err();
    assert!(error.message().contains("timers"), "{error}");
    let networked = async { Engine::builder().grant(Grant::Net).build() };
    let error = runtime.enable_time().build().unwrap().block_on(networked).unwrap_err();
    assert!(error.message().contains("I/O"), "{error}");
}

#[test]
fn an_engine_whose_runtime_is_gone_says_so() {
    for runtime in runtimes() {
        let engine = runtime.block_on(async { Engine::new() }).unwrap();
        let mut channel = engine.channel::<u8>(0);
        drop(runtime);
        assert_eq!(failure(&engine, "1").now_or_never().unwrap().kind(), ErrorKind::Closed);
        assert!(channel.next().now_or_never().unwrap().is_none());
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_seed_replays_and_seeds_differ() {
    let order = async |seed| {
        let (engine, events) = observed(Engine::builder().seed(seed));
        engine.eval::<Value>("(par (print! 1) (print! 2) (print! 3))").await.unwrap();
        events.take(3).collect::<String>().await
    };
    let mut orders = std::collections::HashSet::new();
    for seed in 0..20 {
        assert_eq!(order(seed).await, order(seed).await);
        orders.insert(order(seed).await);
    }
    assert!(orders.len() > 2);
}
