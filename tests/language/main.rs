//! The language: evaluation, concurrency, macros, patterns, modules, errors and limits.

#[path = "../common/mod.rs"]
mod common;

mod attempt;
mod cases;
mod collecting;
mod concurrency;
mod errors;
mod evaluation;
mod holding;
mod lazy_tasks;
mod limits;
mod macros;
mod modules;
mod native_code;
mod patterns;
mod tail_operations;
