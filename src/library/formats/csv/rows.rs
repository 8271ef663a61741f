//! `jaspr.csv.rows!`: a CSV file as a stream.

use crate::vm::Native;

pub(in crate::library) static NATIVES: &[Native] = &[];
