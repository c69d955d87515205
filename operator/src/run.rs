//! Wins the Lease, and then runs the reconcilers for as long as it holds it.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use codis_link::random_token;
use futures::{Stream, StreamExt, future::join_all, stream};
use kube::{
    Client, Config,
    runtime::{Controller, controller, controller::Action, reflector::ObjectRef},
};
use tokio::time::timeout;

use crate::{
    Error,
    cache::{Cache, Kind},
    cluster,
    context::{Caches, Context, Trigger, Triggers},
    control::ControlLoops,
    error::Result,
    group,
    lease::Election,
    migration,
};

const RECONCILE_TIMEOUT: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(5);
const RETRY_AFTER_CONFLICT: Duration = Duration::from_millis(500);
/// Lets a burst of changes, such as a pod's start, be handled at once.
const DEBOUNCE: Duration = Duration::from_millis(50);

pub struct Options {
    /// For clusters that name no image.
    pub default_image: String,
}

/// Runs until `stop` ends. Losing the Lease is an error, after which the process should exit.
pub async fn run(options: Options, stop: impl Future<Output = ()>) -> Result<(), Error> {
    let config = Config::infer().await.map_err(|error| Error::Config(error.to_string()))?;
    // Pods and Services use the address family that the API server is reached by.
    let is_ipv6 = config.cluster_url.host().is_some_and(|host| host.starts_with('['));
    let bind: IpAddr = if is_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    let client = Client::try_from(config).map_err(|error| Error::Config(error.to_string()))?;
    // A restarted container has the same host name, but must not take its predecessor's Lease for its own.
    let identity = format!("{}_{}", std::env::var("HOSTNAME").unwrap_or_default(), &random_token()[..8]);
    let mut election = Election::new(client.clone(), identity.clone());
    let mut stop = pin!(stop);
    tracing::info!(identity, "waiting for the Lease");
    let won = tokio::select! {
        won = election.win() => won,
        () = &mut stop => return Ok(()),
    };
    tracing::info!("leading");
    let ((clusters, cluster_queue), (groups, group_queue), (migrations, migration_queue)) =
        (Trigger::new(), Trigger::new(), Trigger::new());
    let triggers = Triggers { clusters, groups, migrations };
    let (caches, watches) = Caches::watch(&client, &triggers);
    let (default_image, loops) = (options.default_image, ControlLoops::default());
    let context = Arc::new(Context { client, identity, default_image, bind, caches, triggers, loops });
    let reconcilers = async {
        let caches = &context.caches;
        caches.filled().await;
        tokio::join!(
            reconcile_all(&context, &caches.clusters, cluster_queue, cluster::reconcile),
            reconcile_all(&context, &caches.groups, group_queue, group::reconcile),
            reconcile_all(&context, &caches.migrations, migration_queue, migration::reconcile),
        )
    };
    let outcome = tokio::select! {
        biased;
        lost = election.hold(won) => Err(lost),
        () = stop => Ok(()),
        _ = join_all(watches) => unreachable!("watches never end"),
        _ = reconcilers => unreachable!("the context keeps the queues open"),
    };
    context.loops.stop_all().await;
    if outcome.is_ok() {
        election.resign().await;
    }
    outcome
}

/// Objects are reconciled side by side, so a slow or broken one holds up no other.
async fn reconcile_all<K: Kind, F: Future<Output = Result<Action>> + Send + 'static>(
    context: &Arc<Context>,
    cache: &Cache<K>,
    queue: impl Stream<Item = ObjectRef<K>> + Send + 'static,
    reconcile: fn(Arc<K>, Arc<Context>) -> F,
) {
    let bounded = move |object, context| {
        let reconciled = timeout(RECONCILE_TIMEOUT, reconcile(object, context));
        async { reconciled.await.unwrap_or(Err(Error::TimedOut)) }
    };
    let retry = |_, error: &Error, _| {
        if error.is_conflict() {
            return Action::requeue(RETRY_AFTER_CONFLICT);
        }
        // The controller's span names the object.
        tracing::warn!("{error}");
        Action::requeue(RETRY)
    };
    Controller::for_stream(stream::pending(), cache.store.clone())
        .reconcile_on(queue)
        .with_config(controller::Config::default().debounce(DEBOUNCE))
        .run(bounded, retry, context.clone())
        .for_each(|_| std::future::ready(()))
        .await;
}
