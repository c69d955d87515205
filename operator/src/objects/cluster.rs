//! The objects that a CodisCluster owns.

use std::net::IpAddr;

use codis_control::MigrationStatus;
use codis_topology::{ClusterId, GroupId};
use k8s_openapi::api::{
    apps::v1::Deployment,
    core::v1::{Secret, Service},
};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{
    budget, child,
    pod::{MemberPod, secret_file},
    push, selector,
};
use crate::{
    names::{self, CONTROL_PORT, PROXY, PROXY_PORT, SERVER},
    resources::{CodisCluster, Persistence, Plan, ServerGroup, ServerGroupSpec, SlotMigration},
};

/// A stopping proxy serves this long, while the nodes take it out of the Service.
const LEAVE_SERVICE_SECONDS: u32 = 5;

/// A cluster, with what the operator adds to its spec.
pub(crate) struct Blueprint<'a> {
    pub(crate) cluster: &'a CodisCluster,
    pub(crate) id: &'a ClusterId,
    pub(crate) image: &'a str,
    pub(crate) bind: IpAddr,
}

pub(crate) fn secret(cluster: &CodisCluster, name: &str, key: &str, value: &str) -> Value {
    let labels = [(names::CLUSTER, cluster.name_any())].into();
    child::<Secret>(cluster, name, labels, json!({"stringData": {key: value}}))
}

impl Blueprint<'_> {
    pub(crate) fn proxy_service(&self) -> Value {
        let name = self.cluster.name_any();
        let options = &self.cluster.spec.proxy.service;
        let spec = json!({
            "type": options.r#type,
            "selector": selector(&name, PROXY),
            "ports": [{"name": "redis", "port": PROXY_PORT, "targetPort": "redis"}],
        });
        let mut service = child::<Service>(
            self.cluster,
            &names::proxy(&name),
            selector(&name, PROXY),
            json!({"spec": spec}),
        );
        service["metadata"]["annotations"] = json!(options.annotations);
        service
    }

    pub(crate) fn proxy_budget(&self) -> Value {
        let name = self.cluster.name_any();
        budget(self.cluster, &names::proxy(&name), selector(&name, PROXY), 1)
    }

    /// Where a starting proxy finds the topology when the operator is away.
    pub(crate) fn servers_service(&self) -> Value {
        let name = self.cluster.name_any();
        let spec = json!({
            "clusterIP": "None",
            "selector": selector(&name, SERVER),
            "ports": [{"name": "control", "port": CONTROL_PORT}],
        });
        child::<Service>(self.cluster, &names::servers(&name), selector(&name, SERVER), json!({"spec": spec}))
    }

    pub(crate) fn proxy_deployment(&self, secrets_digest: &str) -> Value {
        let (name, namespace) = (self.cluster.name_any(), self.cluster.namespace().unwrap_or_default());
        let mut pod = MemberPod {
            component: PROXY,
            selector: selector(&name, PROXY),
            cluster: &name,
            cluster_id: &self.id.0,
            image: self.image,
            pull_secrets: &self.cluster.spec.image_pull_secrets,
            options: &self.cluster.spec.proxy.pod,
            bind: self.bind,
            port: PROXY_PORT,
            flags: vec!["--seed".into(), format!("{}.{namespace}.svc:{CONTROL_PORT}", names::servers(&name))],
            secrets: Vec::new(),
            secrets_digest,
            grace_seconds: 30,
        };
        pod.flags.push("--zone=$(ZONE)".into());
        if !self.cluster.spec.auth.disabled {
            pod.flags.extend(["--password-file".into(), secret_file(names::PASSWORD_KEY)]);
            pod.secrets.push((names::auth_secret(&name), names::PASSWORD_KEY));
        }
        let mut template = pod.template();
        template["metadata"]["labels"][names::ROLE] = PROXY.into();
        let zone = json!({"fieldRef": {"fieldPath": format!("metadata.labels['{}']", names::ZONE)}});
        push(&mut template["spec"]["containers"][0]["env"], json!({"name": "ZONE", "valueFrom": zone}));
        template["spec"]["containers"][0]["lifecycle"] =
            json!({"preStop": {"sleep": {"seconds": LEAVE_SERVICE_SECONDS}}});
        let spec = json!({
            "replicas": self.cluster.spec.proxy.replicas,
            "selector": {"matchLabels": selector(&name, PROXY)},
            "strategy": {"rollingUpdate": {"maxUnavailable": 0}},
            "template": template,
        });
        child::<Deployment>(self.cluster, &names::proxy(&name), selector(&name, PROXY), json!({"spec": spec}))
    }

    pub(crate) fn planned_migration(&self, migration: &MigrationStatus, plan: Plan) -> Value {
        let cluster = self.cluster.name_any();
        let spec = json!({
            "cluster": cluster,
            "slots": migration.slots.to_string(),
            "toGroup": migration.to_group,
            "plannedFor": plan,
        });
        let name = names::planned_migration(&cluster, &migration.name);
        child::<SlotMigration>(self.cluster, &name, [(names::CLUSTER, cluster)].into(), json!({"spec": spec}))
    }

    pub(crate) fn server_group(&self, id: GroupId, servers: i32, secrets_digest: &str) -> Value {
        let (name, wanted) = (self.cluster.name_any(), &self.cluster.spec);
        let spec = ServerGroupSpec {
            cluster: name.clone(),
            cluster_id: self.id.to_string(),
            id: id.0 as i32,
            servers,
            promotion: None,
            image: self.image.to_owned(),
            image_pull_secrets: wanted.image_pull_secrets.clone(),
            persistence: wanted.persistence,
            storage: (wanted.persistence != Persistence::None)
                .then(|| wanted.storage.clone().unwrap_or_default()),
            server: wanted.server.clone(),
            secrets_digest: secrets_digest.to_owned(),
        };
        let labels = super::group::group_selector(&spec);
        child::<ServerGroup>(self.cluster, &names::group(&name, id), labels, json!({"spec": spec}))
    }
}
