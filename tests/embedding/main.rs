//! The embedding API, as a host uses it.

mod channels;
mod evaluations;
mod memory;
mod values;

use std::time::Duration;

use jaspr::{Builder, Engine};
use tokio::runtime;

/// Runs `test` as a spawned task, which proves it `Send`, on each flavour of runtime with each scheduler.
fn everywhere<F: Future<Output = jaspr::Result<()>> + Send + 'static>(test: impl Fn(Builder) -> F) {
    for seed in [None, Some(0), Some(3)] {
        for runtime in runtimes() {
            let test = test(seed.into_iter().fold(Engine::builder(), Builder::seed));
            let run = runtime.spawn(async { tokio::time::timeout(Duration::from_secs(120), test).await });
            runtime.block_on(run).unwrap().expect("the test hangs").unwrap();
        }
    }
}

fn runtimes() -> [runtime::Runtime; 2] {
    [runtime::Builder::new_current_thread(), runtime::Builder::new_multi_thread()]
        .map(|mut builder| builder.worker_threads(2).enable_all().build().unwrap())
}
