//! Ending the process from any thread, whatever the others are stuck in.

use std::sync::mpsc;
use std::time::Duration;

use super::socket_file;
use crate::cli::console::{Buffered, flush};
use crate::cli::{Status, profiling};
use crate::vm::{Console, Stream};

/// How long readers get to take the last lines.
const LAST_WORDS: Duration = Duration::from_millis(250);

pub(super) fn end_at_once(status: u8) -> ! {
    socket_file::remove();
    profiling::end_in_haste();
    signal_hook::low_level::exit(status.into())
}

pub(super) fn end_with_message(status: u8, message: String) -> ! {
    let (done, all_done) = mpsc::channel::<()>();
    // A thread for each stream, since either may block. With one of them gone there is nobody left to tell.
    for (stream, text) in [(Stream::Output, String::new()), (Stream::Error, message + "\n")] {
        let (done, copy) = (done.clone(), text.clone());
        let writer = std::thread::Builder::new().spawn(move || {
            let _ = Buffered.write_line(stream, &copy).and_then(|()| flush(stream));
            drop(done);
        });
        // The lack of threads may be the very cause. The usual way to write needs one too.
        if writer.is_err() {
            let _ = rustix::io::write(rustix::stdio::stderr(), text.as_bytes());
        }
    }
    drop(done);
    let _ = all_done.recv_timeout(LAST_WORDS);
    end_at_once(status)
}

/// Makes a panic on any thread end the process. Otherwise tokio would swallow it, and a service would
/// stay up with some of its fibers gone, where a restart would mend it.
pub(in crate::cli) fn end_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        #[cfg(feature = "sqlite")]
        if crate::library::is_over_a_name(panic) {
            return;
        }
        let mut message = format!("error: jaspr {panic}\nThis is a fault in jaspr, not in your program.");
        let backtrace = std::backtrace::Backtrace::capture();
        if backtrace.status() == std::backtrace::BacktraceStatus::Captured {
            message += &format!("\n{backtrace}");
        }
        end_with_message(Status::InternalError as u8, message)
    }));
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Set in the process that is to panic.
    const IS_CHILD: &str = "JASPR_TEST_PANIC";

    #[test]
    fn a_panic_on_a_worker_ends_the_process_with_a_message() {
        if std::env::var_os(IS_CHILD).is_some() {
            end_on_panic();
            let tokio = tokio::runtime::Runtime::new().unwrap();
            let _ = tokio.block_on(tokio.spawn(async { panic!("out of order") }));
            return;
        }
        let child = std::process::Command::new(std::env::current_exe().unwrap())
            .arg("a_panic_on_a_worker_ends_the_process_with_a_message")
            .env(IS_CHILD, "1")
            .output()
            .unwrap();
        let errors = String::from_utf8_lossy(&child.stderr);
        assert_eq!(child.status.code(), Some(70), "{errors}");
        assert!(errors.contains("out of order") && errors.contains("a fault in jaspr"), "{errors}");
    }
}
