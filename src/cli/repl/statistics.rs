//! `:stats`: the engine's figures, then those of the process that the system offers.

use rustix::time::{ClockId, clock_gettime};

use crate::engine::Engine;

pub(super) fn statistics(engine: &Engine) -> String {
    let processor = clock_gettime(ClockId::ProcessCPUTime);
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let number = |field: &str| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse::<u64>().ok())
    };
    // Listing them takes one.
    let descriptors = std::fs::read_dir("/proc/self/fd").ok().map(|open| open.count().saturating_sub(1));
    // Old code holds the text that it is from, so this also tells whether such code is left.
    let source_files = engine.modules.is_reloadable().then(|| {
        engine.drop_unused_sources();
        engine.sources().all().iter().filter(|source| source.is_droppable()).count()
    });
    let of_process = [
        ("source files", source_files.map(|count| count.to_string())),
        ("process", Some(std::process::id().to_string())),
        ("processor time", Some(format!("{}.{:02}s", processor.tv_sec, processor.tv_nsec / 10_000_000))),
        ("memory", number("VmRSS:").map(|kibibytes| format!("{:.1} MiB", kibibytes as f64 / 1024.0))),
        ("threads", number("Threads:").map(|count| count.to_string())),
        ("open descriptors", descriptors.map(|count| count.to_string())),
    ];
    let known = of_process.into_iter().filter_map(|(name, figure)| Some((name, figure?)));
    engine
        .statistics()
        .into_iter()
        .chain(known)
        .map(|(name, figure)| format!("{name:20}{figure}\n"))
        .collect()
}
