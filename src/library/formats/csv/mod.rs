//! `jaspr.csv`: tables as spreadsheets save them.

pub(in crate::library) mod rows;
