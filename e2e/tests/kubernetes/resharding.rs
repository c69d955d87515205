//! Slots move under load on every type, with no error, and the data stays equal to a model's.

use serde_json::{Value as Json, json};

use crate::{
    lab::{TIMEOUT, eventually, share_operator},
    load::Mirrored,
    namespace::{Namespace, migration, replicated_spec, small_spec},
};

fn slot_counts(namespace: &Namespace) -> Vec<usize> {
    let count = |group: &Json| {
        group["status"]["slots"].as_str().unwrap().parse::<codis_topology::SlotSet>().unwrap().len()
    };
    namespace.get("servergroups")["items"].as_array().unwrap().iter().map(count).collect()
}

fn wait_for(namespace: &Namespace, name: &str, condition: &str) -> Json {
    namespace.kubectl(&format!("wait slotmigration/{name} --for=condition={condition} {TIMEOUT}"));
    namespace.get(&format!("slotmigration/{name}"))["status"].take()
}

#[test]
fn scaling_out_and_in_and_a_migration_cause_no_error_and_change_no_data() {
    let (_operator, namespace) = (share_operator(), Namespace::new());
    namespace.start("demo", replicated_spec(2));
    let (client, _forward) = namespace.connect("demo");
    let mut load = Mirrored::new(client);
    let scale = |groups: usize| {
        namespace.kubectl(&format!("scale codiscluster/demo --replicas={groups}"));
        namespace.wait_ready("demo");
        assert_eq!(slot_counts(&namespace), vec![1024 / groups; groups]);
    };
    let switch_over = |groups: u32| {
        for group in 1..=groups {
            namespace.codis(&format!("promote {group}")).unwrap();
        }
    };

    load.sees_no_error(|| scale(4));
    load.sees_no_error(|| switch_over(4));
    let planned = namespace.kubectl("get slotmigrations");
    assert_eq!(
        planned.lines().filter(|it| it.contains("Online") && it.contains("256/256")).count(),
        2,
        "{planned}"
    );
    load.sees_no_error(|| scale(2));
    eventually("the surplus servers have gone", || {
        (namespace.names("statefulsets,pods -l codis.io/group").len() == 2 + 4).then_some(())
    });

    load.sees_no_error(|| {
        namespace.kubectl("apply -f examples/migration.yaml");
        let status = wait_for(&namespace, "hot-range", "Complete");
        assert!(status["phase"] == "Online" && status["slotsDone"].as_u64() >= Some(128), "{status}");
        assert!(
            status["keysDone"].as_u64() > Some(100) && status["bytesDone"].as_u64() > Some(1000),
            "{status}"
        );
    });
    load.sees_no_error(|| switch_over(2));

    // Group 3 comes back on the volumes that it had, whose keys have since changed or gone.
    load.sees_no_error(|| {
        assert!(namespace.codis("scale --groups 3").unwrap().starts_with("Moved 341 slot(s)"))
    });
    load.sees_no_error(|| switch_over(3));
    let slots = namespace.kubectl("get servergroup/demo-group-2 -o jsonpath={.status.slots}");
    assert!(slots.starts_with("0-127,"), "scaling undid a person's migration: {slots}");
}

#[test]
fn migrations_are_held_cancelled_refused_planned_and_pruned() {
    let (_operator, namespace) = (share_operator(), Namespace::new());
    namespace.apply(&migration("held", json!({"slots": "0-99", "toGroup": 2, "paused": true})));
    let status = |name: &str| namespace.get(&format!("slotmigration/{name}"))["status"].take();
    let wait_message = |name: &str, words: &str| {
        eventually(&format!("{name} says {words}"), || {
            status(name)["message"].as_str()?.contains(words).then_some(())
        });
    };
    wait_message("held", "there is no CodisCluster demo");
    let mut spec = small_spec();
    spec["groups"] = 2.into();
    spec["layout"] = json!([{"group": 1, "slots": "0-999"}, {"group": 2, "slots": "1000-1023"}]);
    spec["server"] = json!({"config": {"maxmemory": "256mb"}});
    namespace.start("demo", spec);
    let (client, _forward) = namespace.connect("demo");
    let mut load = Mirrored::new(client);
    wait_message("held", "paused");
    assert_eq!(slot_counts(&namespace), [1000, 24]);
    let relaid = namespace.try_kubectl(
        r#"patch codiscluster/demo --type=merge -p {"spec":{"layout":[{"group":1,"slots":"0-1023"}]}}"#,
    );
    assert!(relaid.unwrap_err().contains("spec.layout cannot change"));
    namespace.codis("slot resume held").unwrap();
    assert_eq!(wait_for(&namespace, "held", "Complete")["progress"], "100/100");

    namespace.apply(&migration("nowhere", json!({"slots": "5", "toGroup": 9})));
    assert_eq!(wait_for(&namespace, "nowhere", "Failed")["message"], "group 9 does not exist");
    let start_slowly = |name: &str| {
        namespace.apply(&migration(name, json!({"slots": "100-999", "toGroup": 2, "bytesPerSecond": 2000})));
        eventually("it has a time left", || status(name)["secondsLeft"].as_u64().filter(|&it| it > 10));
    };
    start_slowly("cancelled");
    namespace.codis("slot cancel cancelled").unwrap();
    assert_eq!(wait_for(&namespace, "cancelled", "Failed")["phase"], "Cancelled");
    start_slowly("deleted");
    namespace.kubectl("delete slotmigration/deleted");
    eventually("it is cancelled", || {
        namespace.kubectl("get events").contains("migration deleted was cancelled").then_some(())
    });

    let before = slot_counts(&namespace);
    assert!(namespace.codis("slot rebalance --dry-run").unwrap().starts_with("FROM"));
    assert_eq!(slot_counts(&namespace), before);
    let wait_counts = |counts: [usize; 2]| {
        eventually(&format!("the groups have {counts:?} slots"), || {
            (slot_counts(&namespace) == counts).then_some(())
        });
    };
    for (weight, counts) in [(1, [512, 512]), (3, [256, 768]), (7, [128, 896])] {
        namespace.patch(
            "codiscluster/demo",
            json!({"rebalancing": {"weights": [{"group": 2, "weight": weight}]}}),
        );
        assert!(namespace.codis("slot rebalance").unwrap().contains("Moved"));
        wait_counts(counts);
    }
    assert_eq!(
        namespace.names("slotmigrations -l codis.io/cluster=demo").len(),
        3,
        "the preview was not pruned"
    );
    assert!(namespace.codis("slot migrate 0 9 1").unwrap().starts_with("Moved 10 slot(s)"));

    namespace.patch("codiscluster/demo", json!({"autoscaling": {"minGroups": 1, "maxGroups": 2}}));
    assert!(namespace.wait_event("Autoscaled").starts_with("scaling to 1 group(s)"));
    eventually("one group is left", || (slot_counts(&namespace) == [1024]).then_some(()));
    assert_eq!(namespace.get("codiscluster/demo")["spec"]["groups"], 2);
    assert!(namespace.codis("scale --groups 2").unwrap_err().contains("spec.autoscaling chooses"));
    load.compare();
}
