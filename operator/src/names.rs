//! The names, labels and ports of everything that the operator makes.

use std::fmt::Display;

/// Our field manager, Lease and event source.
pub(crate) const OPERATOR: &str = "codis-operator";
pub(crate) const FINALIZER: &str = "codis.io/stop-members";

pub(crate) const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
pub(crate) const COMPONENT: &str = "app.kubernetes.io/component";
pub(crate) const CLUSTER: &str = "codis.io/cluster";
pub(crate) const GROUP: &str = "codis.io/group";
pub(crate) const ROLE: &str = "codis.io/role";
/// On volumes, which outlive their cluster and must say whose data they hold, and in what form.
pub(crate) const CLUSTER_ID: &str = "codis.io/cluster-id";
pub(crate) const PERSISTENCE: &str = "codis.io/persistence";
/// On pods, which read their secrets only when they start.
pub(crate) const SECRETS_DIGEST: &str = "codis.io/secrets-digest";

pub(crate) const PROXY: &str = "proxy";
pub(crate) const SERVER: &str = "server";

pub(crate) const PASSWORD_KEY: &str = "password";
pub(crate) const SECRET_KEY: &str = "secret";

pub(crate) const PROXY_PORT: u16 = 19000;
pub(crate) const SERVER_PORT: u16 = 6379;
pub(crate) const CONTROL_PORT: u16 = 19001;
pub(crate) const HTTP_PORT: u16 = 19002;

/// The Deployment and the Service.
pub(crate) fn proxy(cluster: &str) -> String {
    format!("{cluster}-proxy")
}

/// The headless Service over all servers.
pub(crate) fn servers(cluster: &str) -> String {
    format!("{cluster}-servers")
}

/// The ServerGroup and the StatefulSet.
pub(crate) fn group(cluster: &str, id: impl Display) -> String {
    format!("{cluster}-group-{id}")
}

pub(crate) fn auth_secret(cluster: &str) -> String {
    format!("{cluster}-auth")
}

pub(crate) fn internal_secret(cluster: &str) -> String {
    format!("{cluster}-internal")
}
