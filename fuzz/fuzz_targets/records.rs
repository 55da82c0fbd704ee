#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nucleus_fuzz::records(input));
