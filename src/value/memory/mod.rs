//! Counting the memory that an engine holds, which takes the help of the global allocator.
//!
//! A host installs [`Metered`]. It writes after each block which [`Meter`] was current when the block was
//! made, so the count is exact whichever thread frees it. The `jaspr` command runs one engine at a time and
//! should pay nothing without a limit, so it has the allocator of [`whole_process`] instead.

pub(crate) mod whole_process;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

pub(crate) use whole_process::process_bytes;

use super::{Error, ErrorKind, Value};

// It has no destructor, so an allocator can use it at any time in a thread's life.
thread_local! {
    /// Invariant: a [`Meter`] for it is borrowed further up this thread's stack.
    static CURRENT: Cell<Owner> = const { Cell::new(None) };
}

type Owner = Option<NonNull<Account>>;

struct Account {
    /// The bytes of its blocks, and 1 for each [`Meter`]. Whoever takes this to 0 frees the account.
    held: AtomicUsize,
    limit: usize,
    /// What the process held when the account was opened.
    baseline: isize,
}

/// # Safety
/// Something keeps `owner` alive meanwhile.
unsafe fn charge(owner: Owner, amount: usize) {
    if let Some(account) = owner {
        // SAFETY: the caller keeps it alive.
        unsafe { account.as_ref() }.held.fetch_add(amount, Relaxed);
    }
}

/// # Safety
/// `amount` is above 0, was charged to `owner`, and is refunded only once.
unsafe fn refund(owner: Owner, amount: usize) {
    // SAFETY: the charge keeps the account alive up to the subtraction.
    if let Some(account) = owner
        && unsafe { &(*account.as_ptr()).held }.fetch_sub(amount, AcqRel) == amount
    {
        // SAFETY: it was leaked by `Meter::new`, and nothing refers to it any more.
        drop(unsafe { Box::from_raw(account.as_ptr()) });
    }
}

/// The memory of one engine, and its limit.
pub(crate) struct Meter(NonNull<Account>);

// SAFETY: it is a counted reference to atomics and constants.
unsafe impl Send for Meter {}
unsafe impl Sync for Meter {}

impl Meter {
    pub(crate) fn new(limit: usize) -> Meter {
        let account = Account { held: AtomicUsize::new(1), limit, baseline: process_bytes() };
        Meter(Box::leak(Box::new(account)).into())
    }

    pub(crate) fn current() -> Option<Meter> {
        let owner = CURRENT.get();
        // SAFETY: the invariant of `CURRENT`.
        unsafe { charge(owner, 1) };
        owner.map(Meter)
    }

    fn account(&self) -> &Account {
        // SAFETY: this meter is counted in it.
        unsafe { self.0.as_ref() }
    }

    fn bytes(&self) -> usize {
        let Account { held, baseline, .. } = self.account();
        held.load(Relaxed).saturating_add_signed((process_bytes() - baseline).max(0))
    }

    pub(crate) fn is_within(&self, sixteenths: u8) -> bool {
        self.bytes() <= self.account().limit / 16 * usize::from(sixteenths)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let limit = self.account().limit;
        if self.bytes() <= limit { Ok(()) } else { Err(out_of_memory(limit)) }
    }

    /// Counts what `work` allocates on this thread, until it is freed.
    pub(crate) fn count<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Owner);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _restore = Restore(CURRENT.replace(Some(self.0)));
        work()
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        // SAFETY: each meter was charged as 1.
        unsafe { refund(Some(self.0), 1) }
    }
}

/// Makes work for another thread count towards the engine that is running on this one.
pub(crate) fn counted<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let meter = Meter::current();
    move || match meter {
        Some(meter) => meter.count(work),
        None => work(),
    }
}

/// Spawns a task that counts towards the engine that is running on this thread.
pub(crate) fn spawn_counted<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> tokio::task::JoinHandle<T> {
    let Some(meter) = Meter::current() else { return tokio::spawn(task) };
    tokio::spawn(async move {
        let mut task = pin!(task);
        poll_fn(|context| meter.count(|| task.as_mut().poll(context))).await
    })
}

/// The limit of the engine that is running on this thread, which no one value can be larger than.
#[inline]
pub(crate) fn allowance() -> usize {
    // SAFETY: the invariant of `CURRENT`.
    CURRENT.get().map_or(usize::MAX, |account| unsafe { account.as_ref() }.limit)
}

/// Refuses a value that would by itself be past the limit, before it is made.
#[inline]
pub(crate) fn check_fits(bytes: usize) -> Result<(), Error> {
    if bytes <= allowance() { Ok(()) } else { Err(out_of_memory(allowance())) }
}

#[cold]
pub(crate) fn out_of_memory(limit: usize) -> Error {
    let size = match limit {
        _ if limit.is_multiple_of(1 << 20) => format!("{} MiB", limit >> 20),
        _ => format!("{limit} bytes"),
    };
    ErrorKind::LimitExceeded
        .because(format!("the program needs more memory than its limit of {size}"))
        .with("limit", "memory")
        .hint("look for a value, a channel or a recursion that grows without end, or raise --max-memory")
}

pub(crate) fn is_out_of_memory(thrown: &Value) -> bool {
    let part = |key| thrown.as_object()?.get_str(key)?.as_str();
    part("err") == Some(ErrorKind::LimitExceeded.name()) && part("limit") == Some("memory")
}

/// A global allocator that lets each engine have a memory limit. It wraps any other, and adds one word to
/// each block.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: jaspr::Metered = jaspr::Metered(std::alloc::System);
///
/// assert!(jaspr::Metered::is_installed());
/// ```
#[derive(Debug)]
pub struct Metered<A = System>(pub A);

impl Metered {
    /// Whether the global allocator is a `Metered`, around whichever other.
    pub fn is_installed() -> bool {
        let meter = Meter::new(0);
        let _block = meter.count(|| std::hint::black_box(Box::new(0_u8)));
        meter.account().held.load(Relaxed) > 1
    }
}

/// The layout of a block of `size` bytes with its owner after it.
fn with_owner(size: usize, align: usize) -> Option<Layout> {
    Layout::from_size_align(size.checked_add(size_of::<Owner>())?, align).ok()
}

/// # Safety
/// `allocate` gives null or a block of the layout that it is asked for.
unsafe fn allocate_owned(size: usize, align: usize, allocate: impl FnOnce(Layout) -> *mut u8) -> *mut u8 {
    let block = with_owner(size, align).map_or(null_mut(), allocate);
    if !block.is_null() {
        let owner = CURRENT.get();
        // SAFETY: the block has room for the owner, which is alive by the invariant of `CURRENT`.
        unsafe {
            block.add(size).cast::<Owner>().write_unaligned(owner);
            charge(owner, size + size_of::<Owner>());
        }
    }
    block
}

/// The owner and the true layout of a block.
///
/// # Safety
/// It came from [`allocate_owned`] with the size and alignment of `layout`.
unsafe fn owner_of(block: *mut u8, layout: Layout) -> (Owner, Layout) {
    // SAFETY: `allocate_owned` checked this layout, and wrote the owner there.
    unsafe {
        let whole = Layout::from_size_align_unchecked(layout.size() + size_of::<Owner>(), layout.align());
        (block.add(layout.size()).cast::<Owner>().read_unaligned(), whole)
    }
}

// SAFETY: each block is one of `A`'s, longer by an owner that its user never sees, and charged while it lives.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Metered<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { allocate_owned(layout.size(), layout.align(), |whole| self.0.alloc(whole)) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { allocate_owned(layout.size(), layout.align(), |whole| self.0.alloc_zeroed(whole)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe {
            let (owner, whole) = owner_of(block, layout);
            self.0.dealloc(block, whole);
            refund(owner, whole.size());
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe {
            let (owner, whole) = owner_of(block, layout);
            let moved = allocate_owned(size, layout.align(), |new| self.0.realloc(block, whole, new.size()));
            if !moved.is_null() {
                refund(owner, whole.size());
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_counts_towards_the_meter_that_made_it_wherever_it_is_freed() {
        let (allocator, one, other) = (Metered(System), Meter::new(2000), Meter::new(2000));
        let layout = |size| Layout::from_size_align(size, 16).unwrap();
        // SAFETY: each block is passed back once, with its layout.
        unsafe {
            let block = one.count(|| allocator.alloc(layout(1001)));
            assert!(one.check().is_ok());
            let block = one.count(|| allocator.realloc(block, layout(1001), 3001));
            assert!(one.check().is_err() && other.check().is_ok());
            other.count(|| allocator.dealloc(block, layout(3001)));
            assert_eq!((one.bytes(), other.bytes()), (1, 1));

            let outliving = one.count(|| allocator.alloc_zeroed(layout(7)));
            drop(one);
            allocator.dealloc(outliving, layout(7));
        }
    }
}
