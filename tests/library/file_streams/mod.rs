//! Bytes, records and followed lines from files and processes.
