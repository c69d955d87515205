//! The behaviour of one server, seen from outside.
