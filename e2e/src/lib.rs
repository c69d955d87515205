//! Tests and benchmarks that drive the real binary.
