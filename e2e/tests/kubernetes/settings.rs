//! Changes to a running cluster's spec take effect, or the cluster says why not.

use serde_json::json;

use crate::{
    lab::{eventually, share_operator},
    namespace::{Namespace, cluster, small_spec},
};

#[test]
fn a_database_is_pinned_only_while_it_is_empty() {
    let (_operator, namespace) = (share_operator(), Namespace::new());
    let mut spec = small_spec();
    spec["groups"] = 2.into();
    namespace.start("demo", spec.clone());
    let app = namespace.app("demo");
    assert_eq!(app.run("-n 3 SET a 1"), "OK");
    assert!(app.run("-n 3 RENAME a b").starts_with("CROSSSLOT"));
    spec["pinnedDatabases"] = json!([3]);
    namespace.apply(&cluster("demo", spec));
    namespace.wait_unready("demo", "the pinning of database 3 cannot change while it holds keys");
    assert_eq!(app.run("-n 3 GETDEL a"), "1");
    namespace.wait_ready("demo");
    assert_eq!(
        [app.run("-n 3 SET a 2"), app.run("-n 3 RENAME a b"), app.run("-n 3 GET b")],
        ["OK", "OK", "2"]
    );
}

#[test]
fn server_settings_the_proxy_count_and_the_password_follow_their_sources() {
    let (_operator, namespace) = (share_operator(), Namespace::new());
    namespace.kubectl("apply -f examples/cache.yaml");
    namespace.wait_ready("cache");
    let maxmemory = || namespace.server_session("cache", 2).0.info("maxmemory");
    assert_eq!(maxmemory(), (256 << 20).to_string());

    namespace.kubectl("create secret generic cache-auth --from-literal=password=first");
    let spec = json!({"auth": {"disabled": false}, "proxy": {"replicas": 2}, "server": {"config": {"maxmemory": "64mb"}}});
    namespace.kubectl(&format!("patch codiscluster/cache --type=merge -p {}", json!({"spec": spec})));
    namespace.wait_ready("cache");
    assert_eq!(maxmemory(), (64 << 20).to_string());
    assert_eq!(namespace.get("codiscluster/cache")["status"]["readyProxies"], 2);
    let mut app = namespace.app("cache");
    assert_eq!(app.password.as_deref(), Some("first"));

    namespace.kubectl(r#"patch secret cache-auth -p {"stringData":{"password":"second"}}"#);
    // Any change brings the next reconcile forward, and what is deleted comes back.
    namespace.kubectl("delete service cache-servers");
    eventually("the Service is back", || namespace.try_kubectl("get service cache-servers").ok());
    app.password = Some("second".into());
    app.wait_until_served();

    // No rollout can wait for servers that no longer know the internal secret.
    namespace.kubectl("delete secret cache-internal");
    namespace.kubectl("delete service cache-servers");
    namespace.wait_unready("cache", "");
    namespace.wait_ready("cache");
    app.wait_until_served();
}
