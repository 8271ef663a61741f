//! `:stats`: the engine's figures, then those of the process that the system offers.

use crate::engine::Engine;
use crate::library::Usage;

pub(super) fn statistics(engine: &Engine) -> String {
    let Usage { processor_time, resident_bytes, threads, descriptors } = Usage::read();
    // Old code holds the text that it is from, so this also tells whether such code is left.
    let source_files = engine.modules.is_reloadable().then(|| {
        engine.drop_unused_sources();
        engine.sources().all().iter().filter(|source| source.is_droppable()).count()
    });
    let of_process = [
        ("source files", source_files.map(|count| count.to_string())),
        ("process", Some(std::process::id().to_string())),
        ("processor time", Some(format!("{:.2}s", processor_time.as_secs_f64()))),
        ("memory", resident_bytes.map(|bytes| format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)))),
        ("threads", threads.map(|count| count.to_string())),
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
