//! Rollouts, the pods' options, and pausing.

use serde_json::{Value as Json, json};

use crate::{
    lab::{eventually, run, share_operator},
    load::Mirrored,
    namespace::{Namespace, replicated_spec},
};

const DEMO: &str = "codiscluster/demo";

fn servers(namespace: &Namespace) -> Vec<Json> {
    namespace.get("pods -l codis.io/group=1")["items"].as_array().unwrap().clone()
}

fn uids(namespace: &Namespace) -> Vec<Json> {
    servers(namespace).iter().map(|pod| pod["metadata"]["uid"].clone()).collect()
}

fn try_evict(namespace: &Namespace, pod: &str) -> Result<String, String> {
    let eviction = json!({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}});
    let path = format!("/api/v1/namespaces/{}/pods/{pod}/eviction?dryRun=All", namespace.name);
    run(&mut namespace.command(&format!("create --raw {path} -f -")), &eviction.to_string())
}

#[test]
fn servers_roll_in_order_with_no_error_and_a_bad_image_stops_at_one_replica() {
    let (_operator, namespace) = (share_operator(), Namespace::new());
    let mut spec = replicated_spec(1);
    spec["replicasPerGroup"] = 2.into();
    spec["imagePullSecrets"] = json!([{"name": "registry"}]);
    spec["proxy"]["resources"] = json!({"limits": {"cpu": 1}});
    spec["proxy"]["service"] = json!({"type": "NodePort", "annotations": {"team": "shop"}});
    namespace.start("demo", spec);
    let service = namespace.get("service/demo-proxy");
    assert!(service["spec"]["type"] == "NodePort" && service["metadata"]["annotations"]["team"] == "shop");
    let proxy = &namespace.get("pods -l codis.io/role=proxy")["items"][0]["spec"];
    assert_eq!(proxy["containers"][0]["resources"]["limits"]["cpu"], "1");
    let (client, _forward) = namespace.connect("demo");
    let mut load = Mirrored::new(client);

    load.sees_no_error(|| roll_out_options(&namespace));
    load.sees_no_error(|| {
        let before = uids(&namespace);
        namespace.patch(DEMO, json!({"image": "localhost/no-such-image:1"}));
        eventually("a server cannot get its image", || {
            namespace.get("servergroup/demo-group-1")["status"]["conditions"]
                .to_string()
                .contains("Image")
                .then_some(())
        });
        let refusal = try_evict(&namespace, &namespace.primary("demo", 1)).unwrap_err();
        assert!(refusal.contains("disruption budget"), "{refusal}");
        namespace.patch(DEMO, json!({"image": null}));
        namespace.wait_ready("demo");
        assert_eq!(uids(&namespace).iter().filter(|uid| before.contains(uid)).count(), 2);
    });
    eventually("a whole group may lose a pod", || try_evict(&namespace, "demo-group-1-0").ok());

    namespace.patch(DEMO, json!({"server": {"resources": {"requests": {"memory": "1Gi"}}}}));
    namespace.wait_unready("demo", "must be less than or equal to memory limit");
}

fn roll_out_options(namespace: &Namespace) {
    let before = uids(namespace);
    let toleration = json!({"key": "storage", "operator": "Exists"});
    let linux = json!({"matchExpressions": [{"key": "kubernetes.io/os", "operator": "Exists"}]});
    let nodes = json!({"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [linux]}});
    let server = json!({
        "resources": {"limits": {"memory": "400Mi"}},
        "nodeSelector": {"kubernetes.io/os": "linux"},
        "tolerations": [toleration],
        "affinity": {"nodeAffinity": nodes},
        "annotations": {"team": "shop"},
    });
    namespace.patch(DEMO, json!({"paused": true, "server": server}));
    namespace.wait_unready("demo", "spec.paused is set");
    namespace.kubectl("delete poddisruptionbudget demo-group-1 demo-proxy");
    // Switchovers go on, and give the operator time to do what it must not.
    for pod in ["demo-group-1-2", "demo-group-1-0"] {
        namespace.codis(&format!("promote 1 --to {pod}")).unwrap();
    }
    assert_eq!(uids(namespace), before);
    assert_eq!(namespace.names("poddisruptionbudgets"), [""; 0]);

    let term = || namespace.get("servergroup/demo-group-1")["status"]["term"].as_u64().unwrap();
    let first_term = term();
    namespace.patch(DEMO, json!({"paused": false}));
    namespace.wait_ready("demo");
    assert_eq!(term(), first_term + 1, "a rollout takes one switchover");
    let pods = servers(namespace);
    let made = |pod: &Json| pod["metadata"]["creationTimestamp"].as_str().unwrap().to_owned();
    assert!(made(&pods[2]) < made(&pods[1]) && made(&pods[1]) < made(&pods[0]), "the order was wrong");
    for pod in &pods {
        let spec = &pod["spec"];
        assert_eq!(pod["metadata"]["annotations"]["team"], "shop");
        assert_eq!((&spec["tolerations"][0], &spec["affinity"]["nodeAffinity"]), (&toleration, &nodes));
        assert_eq!(
            (&spec["nodeSelector"], &spec["imagePullSecrets"][0]["name"]),
            (&server["nodeSelector"], &json!("registry"))
        );
    }
    assert_eq!(namespace.server_session("demo", 1).0.info("maxmemory"), (300 << 20).to_string());
}
