//! Reconciles a SlotMigration. Slots cannot be moved yet, so each is marked as failed.

use std::sync::Arc;

use kube::{Resource, runtime::controller::Action};

use crate::{
    conditions::Verdict,
    context::Context,
    error::Result,
    resources::{SlotMigration, SlotMigrationStatus},
};

pub(crate) async fn reconcile(migration: Arc<SlotMigration>, context: Arc<Context>) -> Result<Action> {
    if migration.status.as_ref().is_none_or(|status| status.phase.is_none()) {
        let condition = |(kind, holds)| {
            Verdict::new(
                holds,
                "NotSupported",
                "this version of Codis cannot move slots; nothing was changed",
            )
            .condition(kind, &*migration, &[])
        };
        let status = SlotMigrationStatus {
            conditions: [("Complete", false), ("Failed", true)].map(condition).into(),
            observed_generation: migration.meta().generation,
            phase: Some("Failed".into()),
        };
        context.caches.migrations.apply_status(&migration, &status).await?;
    }
    Ok(Action::await_change())
}
