//! `jaspr.os.flags`: a program's own command line.

use crate::vm::Native;

pub(in crate::library) static NATIVES: &[Native] = &[];
