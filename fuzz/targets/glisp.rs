#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| jaspr::fuzzing::guest("glisp", bytes));
