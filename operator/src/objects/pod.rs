//! What the pods of servers and proxies share. They pass the `restricted` Pod Security level and hold no
//! Kubernetes credentials.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::{Labels, labels};
use crate::{
    names::{self, CONTROL_PORT, HTTP_PORT},
    resources::{PodOptions, SecretName},
};

const USER: u32 = 65532;
const SECRETS_DIR: &str = "/etc/codis";

pub(super) struct MemberPod<'a> {
    /// The verb of `codis`, and the container's name.
    pub(super) component: &'static str,
    pub(super) selector: Labels,
    pub(super) cluster: &'a str,
    pub(super) cluster_id: &'a str,
    pub(super) image: &'a str,
    pub(super) pull_secrets: &'a [SecretName],
    pub(super) options: &'a PodOptions,
    pub(super) bind: IpAddr,
    pub(super) port: u16,
    pub(super) flags: Vec<String>,
    /// Secrets besides the internal one, each with its key.
    pub(super) secrets: Vec<(String, &'static str)>,
    pub(super) secrets_digest: &'a str,
    pub(super) grace_seconds: u32,
}

/// Where a pod finds that key of one of its Secrets.
pub(super) fn secret_file(key: &str) -> String {
    format!("{SECRETS_DIR}/{key}")
}

impl MemberPod<'_> {
    pub(super) fn template(mut self) -> Value {
        self.secrets.insert(0, (names::internal_secret(self.cluster), names::SECRET_KEY));
        let source = |(name, key): &(String, _)| json!({"secret": {"name": name, "items": [{"key": key, "path": key}]}});
        let sources: Vec<_> = self.secrets.iter().map(source).collect();
        let mut annotations = self.options.annotations.clone();
        annotations.insert(names::SECRETS_DIGEST.into(), self.secrets_digest.into());
        json!({
            "metadata": {
                "labels": labels(self.selector.clone()),
                "annotations": annotations,
            },
            "spec": {
                "automountServiceAccountToken": false,
                "enableServiceLinks": false,
                "terminationGracePeriodSeconds": self.grace_seconds,
                "securityContext": {
                    "runAsNonRoot": true,
                    "runAsUser": USER,
                    "runAsGroup": USER,
                    "fsGroup": USER,
                    "fsGroupChangePolicy": "OnRootMismatch",
                    "seccompProfile": {"type": "RuntimeDefault"},
                },
                "imagePullSecrets": self.pull_secrets,
                "nodeSelector": self.options.node_selector,
                "tolerations": self.options.tolerations,
                "affinity": self.affinity(),
                "containers": [self.container()],
                "volumes": [{"name": "secrets", "projected": {"defaultMode": 0o440, "sources": sources}}],
            },
        })
    }

    /// A spread constraint would ignore every node that has no zone, so this uses anti-affinity.
    fn affinity(&self) -> Value {
        let mut affinity = json!(self.options.affinity.clone().unwrap_or_default());
        if affinity.get("podAntiAffinity").is_none() {
            let apart = |key| {
                let term = json!({"topologyKey": key, "labelSelector": {"matchLabels": self.selector}});
                json!({"weight": 100, "podAffinityTerm": term})
            };
            let terms = ["kubernetes.io/hostname", names::ZONE].map(apart);
            affinity["podAntiAffinity"] = json!({"preferredDuringSchedulingIgnoredDuringExecution": terms});
        }
        affinity
    }

    fn container(&self) -> Value {
        let shared = [
            ("--cluster-id", self.cluster_id.to_owned()),
            ("--member", "$(POD_NAME)".into()),
            ("--cluster-secret-file", secret_file(names::SECRET_KEY)),
            ("--control-port", CONTROL_PORT.to_string()),
            ("--http-port", HTTP_PORT.to_string()),
            ("--bind", self.bind.to_string()),
            ("--port", self.port.to_string()),
        ];
        let mut args = vec![self.component.to_owned()];
        args.extend(shared.into_iter().flat_map(|(flag, value)| [flag.into(), value]));
        args.extend_from_slice(&self.flags);
        let probe = |path, period_seconds: u32| {
            json!({
                "httpGet": {"path": path, "port": "http"},
                "periodSeconds": period_seconds,
                "timeoutSeconds": 5,
                "failureThreshold": 6,
            })
        };
        json!({
            "name": self.component,
            "image": self.image,
            "args": args,
            "resources": self.options.resources.clone().unwrap_or_default(),
            "env": [{"name": "POD_NAME", "valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}],
            "ports": [
                {"name": "redis", "containerPort": self.port},
                {"name": "control", "containerPort": CONTROL_PORT},
                {"name": "http", "containerPort": HTTP_PORT},
            ],
            "readinessProbe": probe("/readyz", 2),
            "livenessProbe": probe("/healthz", 10),
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
            "volumeMounts": [{"name": "secrets", "mountPath": SECRETS_DIR, "readOnly": true}],
        })
    }
}
