//! The behaviour of one server, seen from outside.

mod scripting;
mod streams;
mod string_algorithms;
