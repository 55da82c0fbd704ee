//! The link library: an ADATCP client for Rust, C and COBOL programs.
