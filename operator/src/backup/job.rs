//! The Jobs that run `codis backup job`.

use std::sync::Arc;

use codis_backup::Report;
use codis_topology::ClusterId;
use k8s_openapi::api::batch::v1::Job;
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use crate::{
    cache::is_owned_by,
    context::Context,
    names::{self, BACKUP},
    objects::{
        self,
        cluster::Blueprint,
        pod::{CodisPod, mount_read_only},
        push,
    },
    resources::{BackupLocation, CodisCluster},
};

/// Kubernetes puts what is written there in the pod's status.
const REPORT_FILE: &str = "/dev/termination-log";
const AUTHORITY_DIR: &str = "/etc/codis/store";

pub(super) enum Task {
    Create { id: String },
    Restore { is_sole_writer: bool },
    Delete,
}

/// Only deleting can do without the `cluster`.
pub(super) fn build(
    owner: &impl Resource<DynamicType = ()>,
    name: &str,
    cluster_name: &str,
    cluster: Option<&CodisCluster>,
    location: &BackupLocation,
    task: Task,
    context: &Context,
) -> Value {
    let seed = format!("--seed={}", names::seed(cluster_name, &owner.namespace().unwrap_or_default()));
    let mut args = Vec::from(
        ["backup", "job", "--location", &location.url, "--report-file", REPORT_FILE].map(String::from),
    );
    let needs_cluster = !matches!(task, Task::Delete);
    match task {
        Task::Create { id } => args.extend(["create".into(), format!("--id={id}"), seed]),
        Task::Restore { is_sole_writer } => {
            args.extend(
                ["restore".into(), seed].into_iter().chain(is_sole_writer.then(|| "--sole-writer".into())),
            );
        }
        Task::Delete => args.push("delete".into()),
    }
    let id = cluster.and_then(CodisCluster::id).unwrap_or(ClusterId(String::new()));
    let no_options = Default::default();
    let mut pod = match cluster {
        Some(cluster) => {
            let image = cluster.spec.image.as_ref().unwrap_or(&context.default_image);
            Blueprint { cluster, id: &id, image, bind: context.bind }.pod(
                BACKUP,
                &cluster.spec.backup.pod,
                args,
            )
        }
        None => CodisPod {
            component: BACKUP,
            selector: objects::selector(cluster_name, BACKUP),
            image: &context.default_image,
            pull_secrets: &[],
            options: &no_options,
            log_format: Default::default(),
            args,
            membership: None,
        },
    };
    pod.membership.take_if(|_| !needs_cluster);
    let mut template = pod.template();
    template["spec"]["restartPolicy"] = "Never".into();
    grant_access(&mut template, location);
    let refused = json!({"operator": "In", "values": [Report::REFUSED]});
    let spec = json!({
        "template": template,
        "podReplacementPolicy": "Failed",
        "podFailurePolicy": {"rules": [
            {"action": "FailJob", "onExitCodes": refused},
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
        ]},
    });
    objects::child::<Job>(owner, name, objects::selector(cluster_name, BACKUP), json!({"spec": spec}))
}

fn grant_access(template: &mut Value, location: &BackupLocation) {
    if let Some(account) = &location.service_account_name {
        template["spec"]["serviceAccountName"] = account.as_str().into();
    }
    if let Some(secret) = &location.ca_secret {
        let source = json!({"secretName": secret.name, "items": [{"key": "ca.crt", "path": "ca.crt"}]});
        mount_read_only(template, json!({"name": "store", "secret": source}), AUTHORITY_DIR);
    }
    let container = &mut template["spec"]["containers"][0];
    if let Some(secret) = &location.credentials_secret {
        container["envFrom"] = json!([{"secretRef": secret}]);
    }
    for (name, value) in [
        ("AWS_ENDPOINT_URL", location.endpoint.clone()),
        ("AWS_REGION", location.region.clone()),
        ("AWS_CA_BUNDLE", location.ca_secret.as_ref().map(|_| format!("{AUTHORITY_DIR}/ca.crt"))),
    ] {
        if let Some(value) = value {
            push(&mut container["env"], json!({"name": name, "value": value}));
        }
    }
}

/// An earlier owner of the same name may have left one, whose outcome must not count.
pub(super) fn find(owner: &impl Resource, name: &str, context: &Context) -> Option<Arc<Job>> {
    let job = context.caches.jobs.get(&owner.namespace().unwrap_or_default(), name);
    job.filter(|job| is_owned_by(&**job, owner))
}
