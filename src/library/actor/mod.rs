//! `jaspr.actor`: a state that one fiber keeps, and a mailbox.

use crate::vm::Native;

pub(in crate::library) static NATIVES: &[Native] = &[];
