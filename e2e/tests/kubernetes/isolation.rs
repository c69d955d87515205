//! A broken cluster is a problem for nobody else, and mending its spec mends it.

use crate::{
    lab::share_operator,
    namespace::{Namespace, cluster, small_spec},
};

#[test]
fn broken_clusters_say_why_and_hold_up_no_other() {
    let (_operator, namespace) = (share_operator(), Namespace::new());
    let mut broken = small_spec();
    broken["image"] = "localhost/no-such-image:1".into();
    namespace.apply(&cluster("no-image", broken));
    namespace.kubectl("create service clusterip squatted-proxy --tcp=80");
    namespace.apply(&cluster("squatted", small_spec()));
    namespace.wait_unready("no-image", "Image");
    namespace.wait_unready("squatted", "Service squatted-proxy exists and belongs to something else");
    namespace.kubectl(
        r#"patch codiscluster/squatted --subresource=status --type=merge -p {"status":{"record":{"x":1}}}"#,
    );

    namespace.start("sound", small_spec());
    assert_eq!(namespace.app("sound").run("SET a 1"), "OK");
    assert!(namespace.codis("status").unwrap_err().contains("no-image, sound, squatted with --cluster"));
    assert_eq!(namespace.get("service/squatted-proxy")["spec"]["ports"][0]["port"], 80);

    namespace.kubectl("delete service squatted-proxy");
    namespace.wait_unready("squatted", "status.record is unusable");
    namespace.start("no-image", small_spec());
}
