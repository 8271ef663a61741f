//! Watching fibers run: effects under a seeded scheduler, traces and stack samples.

mod conflicts;
pub(super) mod effects;
pub(super) mod profiler;
pub(super) mod stack_sampler;
pub(crate) mod trace;
