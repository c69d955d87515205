//! Real processes are killed, frozen and cut off under clients whose history must stay linearizable.

mod checker;
mod controller;
mod failover;
mod load;
mod moves;
mod partition;
mod rig;
