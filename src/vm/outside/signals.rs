//! Who gets the process's signals.
//!
//! A signal goes to every [`SignalListener`] for it. With no listener it goes to the fallback, if the
//! command line has set one, and otherwise has the system's default action. One thread decides, so no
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

type Fallback = Arc<dyn Fn(c_int) + Send + Sync>;

struct Routes {
    thread: Option<Handle>,
    listeners: Slab<(Vec<c_int>, async_channel::Sender<c_int>)>,
    fallbacks: BTreeMap<c_int, Fallback>,
}

static ROUTES: Mutex<Routes> =
    Mutex::new(Routes { thread: None, listeners: Slab::new(), fallbacks: BTreeMap::new() });

impl Routes {
    fn intercept(&mut self, signals: &[c_int]) -> io::Result<()> {
        let catchable =
            |signal: &c_int| (1..=64).contains(signal) && !signal_hook::consts::FORBIDDEN.contains(signal);
        if !signals.iter().all(catchable) {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "this signal cannot be handled"));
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
    drop(routes);
    match fallback {
        _ if is_heard => {}
        Some(fallback) => fallback(signal),
        // This fails only for a signal whose default action is not known.
        None => drop(signal_hook::low_level::emulate_default_handler(signal)),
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
