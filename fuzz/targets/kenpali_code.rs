#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| jaspr::fuzzing::kenpali_code(bytes));
