//! Checksummed blocks behind a bounded buffer pool, with shadow-paged checkpoints.
