//! The behaviour of one server, seen from outside.

mod collections;
mod scripting;
mod streams;
mod string_algorithms;
