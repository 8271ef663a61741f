//! Who gets the process's signals.
//!
//! A signal goes to every [`SignalListener`] for it. With no listener it goes to the fallback, if the
//! command line has set one, and otherwise does what it did before we first took it. One thread decides, so no
//! signal is taken both ways, and signals work however busy the workers are. The thread starts on first use.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use signal_hook::iterator::{Handle, Signals};
use slab::Slab;

/// Signals that a listener has not taken yet. More are dropped, much as the system merges them.
const BACKLOG: usize = 64;

const LAST_SIGNAL: c_int = 64;

type Fallback = Arc<dyn Fn(c_int) + Send + Sync>;

struct Routes {
    thread: Option<Handle>,
    listeners: Slab<(Vec<c_int>, async_channel::Sender<c_int>)>,
    fallbacks: BTreeMap<c_int, Fallback>,
    /// For each signal that we have taken, whether it had its default action until then.
    had_default_action: BTreeMap<c_int, bool>,
}

static ROUTES: Mutex<Routes> = Mutex::new(Routes {
    thread: None,
    listeners: Slab::new(),
    fallbacks: BTreeMap::new(),
    had_default_action: BTreeMap::new(),
});

impl Routes {
    fn intercept(&mut self, signals: &[c_int]) -> io::Result<()> {
        let catchable = |signal: &c_int| {
            (1..=LAST_SIGNAL).contains(signal) && !signal_hook::consts::FORBIDDEN.contains(signal)
        };
        if !signals.iter().all(catchable) {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "this signal cannot be handled"));
        }
        for signal in signals {
            self.had_default_action.entry(*signal).or_insert_with(|| has_default_action(*signal));
        }
        if let Some(thread) = &self.thread {
            return signals.iter().try_for_each(|signal| thread.add_signal(*signal));
        }
        let mut arrivals = Signals::new(signals)?;
        let handle = arrivals.handle();
        std::thread::Builder::new()
            .name("signals".into())
            .spawn(move || arrivals.forever().for_each(route))?;
        self.thread = Some(handle);
        Ok(())
    }
}

fn route(signal: c_int) {
    let routes = ROUTES.lock();
    let mut is_heard = false;
    for (_, (_, sender)) in routes.listeners.iter().filter(|(_, (signals, _))| signals.contains(&signal)) {
        let _ = sender.try_send(signal);
        is_heard = true;
    }
    let fallback = routes.fallbacks.get(&signal).cloned();
    let had_default_action = routes.had_default_action.get(&signal) == Some(&true);
    drop(routes);
    match fallback {
        _ if is_heard => {}
        Some(fallback) => fallback(signal),
        None if !had_default_action => {}
        // This fails only for a signal whose default action is not known.
        None => drop(signal_hook::low_level::emulate_default_handler(signal)),
    }
}

/// False if `signal` is ignored or handled. PID 1 never gets a signal that it does not handle.
pub(crate) fn has_default_action(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`. With no new action, the call only writes the old one there.
    let action = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction
    };
    action == libc::SIG_DFL && std::process::id() != 1
}

/// Whether this thread blocks any signal.
pub(crate) fn has_blocked_signals() -> bool {
    // SAFETY: all zeros are a valid `sigset_t`. With no new mask, the call only writes the old one there.
    unsafe {
        let mut mask: libc::sigset_t = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &mut mask);
        (1..=LAST_SIGNAL).any(|signal| libc::sigismember(&mask, signal) == 1)
    }
}

/// For this thread, and those that it starts. It may be called between `fork` and `exec`.
pub(crate) fn unblock_signals() {
    // SAFETY: all zeros are a valid `sigset_t`, and the calls touch nothing but that and the thread's mask.
    unsafe {
        let mut mask: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&mut mask);
        libc::pthread_sigmask(libc::SIG_SETMASK, &mask, std::ptr::null_mut());
    }
}

/// Makes `action` what `signals` do while no program listens for them. It must not block.
pub(crate) fn set_signal_fallback(
    signals: &[c_int],
    action: impl Fn(c_int) + Send + Sync + 'static,
) -> io::Result<()> {
    let (mut routes, action) = (ROUTES.lock(), Arc::new(action) as Fallback);
    routes.fallbacks.extend(signals.iter().map(|signal| (*signal, action.clone())));
    routes.intercept(signals)
}

/// Takes some signals in place of their usual action, until it is dropped.
pub(crate) struct SignalListener {
    key: usize,
    arrivals: async_channel::Receiver<c_int>,
}

impl SignalListener {
    /// Fails for a signal that cannot be caught, such as SIGKILL.
    pub(crate) fn new(signals: &[c_int]) -> io::Result<SignalListener> {
        let (mut routes, (sender, arrivals)) = (ROUTES.lock(), async_channel::bounded(BACKLOG));
        routes.intercept(signals)?;
        Ok(SignalListener { key: routes.listeners.insert((signals.to_vec(), sender)), arrivals })
    }

    /// The number of the next signal. Dropping the future loses none.
    pub(crate) async fn next(&self) -> c_int {
        self.arrivals.recv().await.expect("the sender lives as long as the listener")
    }
}

impl Drop for SignalListener {
    fn drop(&mut self) {
        ROUTES.lock().listeners.remove(self.key);
    }
}
