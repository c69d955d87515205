//! Decisions about a cluster, and the loop that carries them out.
//!
//! ```text
//! Spec ───┐                     ┌─► Commit ─► Platform::swap ─► pushed to the members
//! Record ─┼─► Memory ─► decide ─┤
//! Seen ───┘                     └─► Obstacle ─► Status
//! ```
//!
//! `decide` and `Status::of` are pure. [`drive`] probes the members and acts through a [`Platform`],
//! which is Kubernetes for the operator, and a directory with child processes for `codis up`.
//! A member is only ever given a topology that has been recorded.

mod decide;
mod driver;
mod event;
mod health;
mod index;
mod memory;
mod obstacle;
mod orders;
mod plan;
mod platform;
mod probe;
mod progress;
mod record;
mod settings;
mod spec;
mod status;
mod view;

pub use decide::forecast;
pub use driver::drive;
pub use event::Event;
pub use health::{Outage, Trouble};
pub use obstacle::Obstacle;
pub use orders::Order;
pub use platform::{Link, Platform, RecordError};
pub use progress::{MigrationStatus, Phase};
pub use record::{Ledger, Origin, PromotionOutcome, Record};
pub use settings::{DIRECTIVES, Directive, Persistence, ServerSettings, SettingError};
pub use spec::{
    Autoscaling, Balancing, Failover, Measure, MigrationRequest, Promotion, RebalanceRequest, Spec, Window,
    WindowError,
};
pub use status::{GroupStatus, ProxyStatus, Role, ServerStatus, Status};
pub use view::{Duty, Host, Instance, Roster};

// The steps inside `drive`, which this crate's simulation takes one at a time. They may change in any release.
#[doc(hidden)]
pub use self::{
    decide::{Commit, Decision, deal, decide},
    memory::Memory,
    plan::{Holding, plan},
    view::{Answer, NoAnswer, Seen, View},
};
