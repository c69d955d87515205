//! The operator itself: absent, replaced, and idle.

use std::time::Duration;

use crate::{
    lab::{OPERATOR_NAMESPACE, OwnOperator, TIMEOUT, eventually},
    namespace::{Namespace, cluster, small_spec},
};

#[test]
fn leadership_passes_when_the_leader_stops_or_loses_its_lease() {
    let (operator, namespace) = (OwnOperator::take(), Namespace::new());
    let leader = || {
        let holder = operator.kubectl("get lease codis-operator -o jsonpath={.spec.holderIdentity}").ok()?;
        Some(holder.split_once('_')?.0.to_owned())
    };
    let pods = operator.scale(2);
    let first = eventually("one leads", || leader().filter(|leader| pods.contains(leader)));
    let standby = pods.iter().find(|&pod| *pod != first).unwrap();
    assert!(!operator.kubectl(&format!("logs {standby}")).unwrap().contains("leading"));
    namespace.start("demo", small_spec());
    let settled = || namespace.get("codiscluster/demo")["status"].clone();
    let before = settled();

    operator.kubectl(&format!("delete pod {first} {TIMEOUT}")).unwrap();
    let second = eventually("another leads", || leader().filter(|leader| *leader != first));

    // As if a rival had taken over and then died: the leader must exit, and the Lease be waited out.
    operator
        .kubectl(r#"patch lease codis-operator --type=merge -p {"spec":{"holderIdentity":"rival"}}"#)
        .unwrap();
    eventually("the deposed leader has exited", || {
        let pod = operator.kubectl(&format!("get pod {second} -o json")).unwrap();
        pod.contains("lost the Lease").then_some(())
    });
    eventually("one leads again", leader);
    namespace.apply(&cluster("later", small_spec()));
    namespace.wait_ready("later");
    assert_eq!(settled(), before, "the hand-overs changed the cluster's status");
}

/// Counted by the API server, so that writes which change nothing count too.
fn writes(namespace: &Namespace) -> Vec<String> {
    let metrics = namespace.kubectl("get --raw /metrics");
    let is_ours = |line: &str| {
        let has = |label: &str, values: &[&str]| {
            values.iter().any(|it| line.contains(&format!(",{label}=\"{it}\"")))
        };
        let made_by_us = has("group", &["codis.io"])
            || has(
                "resource",
                &["deployments", "statefulsets", "services", "secrets", "poddisruptionbudgets"],
            );
        line.starts_with("apiserver_request_total")
            && made_by_us
            && has("verb", &["APPLY", "PATCH", "POST", "PUT"])
    };
    metrics.lines().filter(|line| is_ours(line)).map(str::to_owned).collect()
}

#[test]
fn a_settled_cluster_causes_no_writes_and_does_without_its_operator_which_has_few_rights() {
    let (operator, namespace) = (OwnOperator::take(), Namespace::new());
    operator.scale(1);
    namespace.start("demo", small_spec());
    let app = namespace.app("demo");
    eventually("other tests' clusters have gone", || {
        (namespace.names("codisclusters -A").len() == 1).then_some(())
    });
    let versions = || namespace.kubectl("get pods,events -o jsonpath={.items[*].metadata.resourceVersion}");
    let before = (writes(&namespace), versions());
    assert!(!before.0.is_empty());
    // Longer than the operator's periodic reconcile.
    let quiet_until = std::time::Instant::now() + Duration::from_secs(35);

    app.write(0..1000);
    for (request, allowed) in [
        ("get secrets", true),
        ("list secrets", false),
        ("update secrets", false),
        ("create pods", false),
        ("create pods --subresource=exec", false),
        ("delete persistentvolumeclaims", false),
        ("delete codisclusters", false),
        ("update leases", false),
    ] {
        let as_operator =
            format!("auth can-i --as=system:serviceaccount:{OPERATOR_NAMESPACE}:codis-operator");
        assert_eq!(namespace.try_kubectl(&format!("{as_operator} {request}")).is_ok(), allowed, "{request}");
    }
    std::thread::sleep(quiet_until.saturating_duration_since(std::time::Instant::now()));
    assert_eq!((writes(&namespace), versions()), before);

    operator.scale(0);
    app.write(1000..1500);
    namespace.kubectl(&format!("delete pods -l codis.io/role=proxy {TIMEOUT}"));
    namespace.kubectl(&format!("rollout status deployment/demo-proxy {TIMEOUT}"));
    app.wait_until_served();
    app.read_back(0..1500);
}
