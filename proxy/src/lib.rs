//! The proxy that makes a cluster look like one Redis.
