//! The control logic, against members and a record that live in memory, on a clock that the tests own.

mod founding;
mod pinning;
mod planning;
mod restarts;
mod settings;
mod world;
