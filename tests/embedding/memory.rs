//! An engine does not grow as it is used, and a dropped one leaves nothing behind.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::Command;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use futures::StreamExt;
use jaspr::{Channel, Engine, Result, Value};
use tokio::runtime::{Builder, Runtime};

static LIVE_BYTES: AtomicIsize = AtomicIsize::new(0);

struct Counting;

// SAFETY: every request goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE_BYTES.fetch_add(layout.size().cast_signed(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size().cast_signed(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const ENGINES: u64 = 40;

/// Leaves fibers parked on all that they can wait for, in nested scopes.
const BUSY: &str = "
    $export: [numbers fail]
    numbers: (iterate! inc 0)
    fail: (fn (throw {err: 'Failed, f: fail}))
    held: (ref! (fn (echo held)))
    circle: (seq-let r (ref! 0) (set! ([] r (let {o: {own: (fn o)}} o)) r))
    parked: (do (recv! (chan!)) (sleep 1e15) (stall) (swap! (fn _ (never)) (ref! 0))
                (try (finally (choice (never) (send! echo (chan!))) (echo 1)) _ 0))";

async fn busy_engine(round: u64) -> Result<Engine> {
    let ballast = "x".repeat(1000);
    let builder = Engine::builder()
        .function("echo", move |(value,): (Value,)| Ok((value, ballast.len())))
        .async_function("stall", |()| std::future::pending::<Result<()>>());
    let engine = if round.is_multiple_of(2) { builder } else { builder.seed(round) }.build()?;
    let module = engine.load("busy.jaspr", BUSY).await?;
    assert_eq!(module.get::<Channel<u8>>("numbers")?.next().await.unwrap()?, 0);
    assert!(module.call::<()>("fail", ()).await.is_err());
    engine.eval::<()>("(sleep 1)").await?;
    assert!(futures::poll!(Box::pin(engine.eval::<()>("(stall)"))).is_pending());
    Ok(engine)
}

fn runtime(is_threaded: bool) -> Runtime {
    let mut builder = if is_threaded { Builder::new_multi_thread() } else { Builder::new_current_thread() };
    builder.worker_threads(2).enable_all().build().unwrap()
}

/// Less than the smallest allocation for each engine, once what the process keeps for good is set up.
fn assert_frees_all(round: impl Fn(u64)) {
    (0..ENGINES).for_each(&round);
    let growths = (0..3).map(|_| {
        let before = LIVE_BYTES.load(Relaxed);
        (0..ENGINES).for_each(&round);
        LIVE_BYTES.load(Relaxed) - before
    });
    // A table of tokio's or parking_lot's may grow once. A leak grows every time.
    let least = growths.min().unwrap();
    assert!(least < 8 * ENGINES as isize, "{ENGINES} engines left {least} bytes");
}

#[test]
fn dropped_engines_free_their_memory() {
    alone("dropped_engines_free_their_memory", drop_engines_on_each_runtime);
}

#[test]
fn an_engine_frees_what_its_evaluations_leave() {
    const LITTER: &str =
        "(let {o: {xs: (range 100), size: (fn (len ('xs o)))}} (take! 2 (forever! (('size o)))))";
    alone("an_engine_frees_what_its_evaluations_leave", || {
        for (is_threaded, builder) in [(true, Engine::builder()), (false, Engine::builder().seed(1))] {
            runtime(is_threaded).block_on(async {
                let engine = builder.build().unwrap();
                let module = format!("$export: [litter]\nlitter: (fn {LITTER})");
                let module = engine.load("litter.jaspr", &module).await.unwrap();
                let before = LIVE_BYTES.load(Relaxed);
                for _ in 0..40_000 {
                    assert_eq!(module.call::<Vec<u8>>("litter", ()).await.unwrap(), [100, 100]);
                    tokio::task::yield_now().await;
                }
                // Each call leaves over 4 kB.
                let grown = LIVE_BYTES.load(Relaxed) - before;
                assert!(grown < 16 << 20, "it grew by {grown} bytes");
            });
        }
    });
}

/// Every allocation of the process is counted, so the test called `name` starts itself again in a process of its own.
fn alone(name: &str, test: impl FnOnce()) {
    const IS_ALONE: &str = "JASPR_TEST_IS_ALONE";
    if std::env::var_os(IS_ALONE).is_some() {
        return test();
    }
    let mut suite = Command::new(std::env::current_exe().unwrap());
    suite.args(["--exact", &format!("memory::{name}")]).env(IS_ALONE, "1");
    let done = suite.output().unwrap();
    let report = String::from_utf8_lossy(&[done.stdout, done.stderr].concat()).into_owned();
    assert!(done.status.success() && report.contains(" 1 passed;"), "{report}");
}

fn drop_engines_on_each_runtime() {
    for is_threaded in [false, true] {
        let lasting = runtime(is_threaded);
        assert_frees_all(|round| {
            lasting.block_on(async {
                drop(busy_engine(round).await.unwrap());
                for _ in 0..60_000 {
                    if lasting.metrics().num_alive_tasks() == 0 {
                        return;
                    }
                    tokio::time::sleep(std::time::Duration::from_millis(1)).await;
                }
                panic!("tasks outlive their engine");
            })
        });
        // Here the runtime ends first, and no fiber gets to drain.
        assert_frees_all(|round| {
            let engine = runtime(is_threaded).block_on(busy_engine(round)).unwrap();
            drop(engine);
        });
    }
}
