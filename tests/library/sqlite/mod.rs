//! `jaspr.sqlite`.
