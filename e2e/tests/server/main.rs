//! The behaviour of one server, seen from outside.

mod streams;
mod string_algorithms;
