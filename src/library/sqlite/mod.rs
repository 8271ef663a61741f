//! `jaspr.sqlite`: databases in a file or in memory.

use crate::vm::Native;

pub(in crate::library) static NATIVES: &[Native] = &[];
