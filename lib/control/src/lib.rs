//! Decisions about a cluster, and the loop that carries them out.
//!
//! ```text
//! Spec ───┐                ┌─► Commit ─► Platform::swap ─► pushed to the members
//! Record ─┼─► decide(now) ─┤
//! Seen ───┘                └─► Obstacle ─► Status
//! ```
//!
//! [`decide`] and [`Status::of`] are pure. [`drive`] probes the members and acts through a [`Platform`],
//! which is Kubernetes for the operator, and a directory with child processes for `codis up`.
//! A member is only ever given a topology that has been recorded.

mod decide;
mod driver;
mod event;
mod platform;
mod probe;
mod settings;
mod status;
mod view;

pub use decide::{Commit, Decision, deal, decide};
pub use driver::drive;
pub use event::{Event, Obstacle};
pub use platform::{Link, Platform, RecordError};
pub use settings::{DIRECTIVES, Directive, Persistence, ServerSettings, SettingError};
pub use status::{GroupStatus, ProxyStatus, Role, ServerStatus, Status};
pub use view::{Answer, Duty, Host, Instance, Record, Seen, Spec, View};
