//! A lock-free hold queue with shared holds, ordered waiting and deadlock detection.
