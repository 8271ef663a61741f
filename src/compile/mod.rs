//! From forms to bytecode.
//!
//! `expand` runs macros, which are Jaspr code, so it is a routine that the fiber drives. `analyze` resolves
//! names and turns the expanded form into a `tree`, and `generate` turns that into a prototype. Those two
//! cannot fail: a form that is wrong becomes code that throws when it is reached, as if interpreted.
//! `jaspr check` reads the same analysis for mistakes, in place of generating code.

pub(crate) mod analyze;
mod binders;
mod environment;
mod evaluate;
mod expand;
mod generate;
pub(crate) mod names;
pub(crate) mod pattern;
mod primitives;
mod template;
pub(crate) mod tree;
mod usage;
mod written;

pub(crate) use analyze::{Checker, FollowUp, Locals};
pub(crate) use environment::Environment;
pub(crate) use evaluate::{
    Compiled, Evaluation, compile_data, compile_form, compile_library_function, expand_library_form,
};
pub(crate) use expand::Expander;
pub(crate) use usage::Usage;

use crate::value::memory::{allowance, out_of_memory};
use crate::value::{Error, ErrorKind};
use crate::vm::Register;

/// How deep code may nest once it is expanded. Source nests at most 1,000 deep, but macros such as `if`
/// and `let*` add a level for each clause.
const MAX_CODE_DEPTH: usize = 50_000;

/// Parts of one form. Code that shares its parts can be small as a value and astronomical as a tree.
/// No frame needs more than two registers for each, so this keeps within their limit too.
const MAX_NODES: usize = Register::LIMIT / 4;

/// The least memory that compiling one part takes.
const NODE_BYTES: usize = 64;

/// A form is compiled in one step, which a memory limit could not interrupt.
fn max_nodes() -> usize {
    MAX_NODES.min(allowance() / NODE_BYTES)
}

fn too_large() -> Error {
    if max_nodes() < MAX_NODES {
        return out_of_memory(allowance());
    }
    ErrorKind::LimitExceeded
        .because(format!("the code has more than {MAX_NODES} parts"))
        .hint("quote data, so that it is not compiled")
}

pub(crate) fn too_deep() -> Error {
    ErrorKind::LimitExceeded
        .because(format!("the code nests more than {MAX_CODE_DEPTH} deep once its macros are expanded"))
        .hint("look for a macro whose expansion contains a call of itself")
}

/// Runs one level of a recursion over code, on a new piece of stack if the thread's is nearly used up.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(96 << 10, 1 << 20, level)
}
