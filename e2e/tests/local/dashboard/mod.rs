//! The dashboard's REST API, on a real cluster.

mod api;

use std::net::TcpListener;

use codis_e2e::{Cluster, Port, Signal, Value, http, pid_of, signal};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use self::api::Api;
use crate::{assert_refused, load::under_load, serve};

const KEYS: u64 = 2000;

fn items(list: &Json) -> &[Json] {
    list.as_array().unwrap()
}

fn layout(groups: &Json) -> Vec<(&Json, &Json)> {
    items(groups).iter().map(|group| (&group["id"], &group["slots"])).collect()
}

fn is_ready(cluster: &Json) -> bool {
    cluster["health"]["state"] == "ready"
}

fn last_migration(cluster: &Json) -> &Json {
    items(&cluster["migrations"]).last().unwrap_or(&Json::Null)
}

#[test]
fn every_route_answers_as_described_and_every_action_does_what_its_preview_said() {
    let cluster = Cluster::with(2, &["--replicas", "1", "--failover-timeout", "5s"]);
    let api = Api::of(&cluster);
    cluster.client().pipeline((0..KEYS).map(|n| format!("SET key{n} {n:0>100}")));
    shows_figures(&cluster, &api);
    answers_in_the_old_shapes(&cluster, &api);
    refuses_what_makes_no_sense(&api);
    let errors = under_load(&cluster, || {
        scales_and_promotes(&api);
        let is_busy = |rates: &Vec<Json>| rates.iter().any(|rate| rate.as_f64() > Some(0.0));
        api.get_when("~/slots", "load is seen", |it| it["requestsPerSecond"].as_array().is_some_and(is_busy));
    });
    assert_eq!(errors, [""; 0]);
    steers_migrations_and_rebalances(&api);
    let (_, name) = api.act(json!({"action": "backup"}));
    let listed = api.get_when("~/backups", "it has ended", |it| it["backups"][0]["phase"] != "Running");
    assert_eq!((&listed["backups"][0]["name"], &listed["backups"][0]["phase"]), (&name, &json!("Complete")));
    assert_eq!(listed["backups"][0]["keys"], cluster.client().int("DBSIZE"));
    assert_eq!(api.untried_paths(), [""; 0]);

    let members = cluster.status()["groups"][0]["members"].clone();
    let pids = || items(&members).iter().map(pid_of);
    pids().for_each(|pid| signal(pid, Signal::STOP));
    let is_down = |it: &Json| it["health"]["state"] == "down" && it["figures"]["keys"].is_null();
    let down = api.get_when("~", "it is seen to be down, and its keys are not guessed", is_down);
    let silent = api.get("~/slots")["silentGroups"].clone();
    pids().for_each(|pid| signal(pid, Signal::CONT));
    assert_eq!((&down["groups"][0]["ready"], silent), (&json!(false), json!([1])));
}

fn shows_figures(cluster: &Cluster, api: &Api) {
    assert_eq!(api.get("/api/v1/session")["user"], Json::Null);
    let overview =
        api.get_when("~", "the keys are counted", |it| it["figures"]["keys"] == KEYS && is_ready(it));
    assert_eq!(layout(&overview["groups"]), layout(&cluster.status()["groups"]));
    assert_eq!(layout(&api.get("/api/v1/clusters")["clusters"][0]["groups"]), layout(&overview["groups"]));
    for span in ["5m", "1h", "24h"] {
        assert_eq!(
            items(&api.get(&format!("~/history?span={span}"))["samples"]).last().unwrap()["keys"],
            KEYS
        );
    }
    let total = |list: &Json| items(list).iter().map(|it| it.as_u64().unwrap()).sum::<u64>();
    let slots = api.get_when("~/slots", "the slots are measured", |it| total(&it["keys"]) == KEYS);
    assert!(total(&slots["bytes"]) > 100 * KEYS);
    let slow = ["EVAL", "for _ = 1, 1e7 do end return 1", "1", "<b>key"];
    assert_eq!(cluster.client().call(&slow), Value::Int(1));
    assert!(items(&api.get("~/slowlog")["requests"]).iter().any(|it| it["args"] == json!(slow)));
}

fn answers_in_the_old_shapes(cluster: &Cluster, api: &Api) {
    let (status, topom) = (cluster.status(), api.get("/topom"));
    let members = items(&status["groups"][1]["members"]);
    let addr = |role: &str| members.iter().find(|it| it["role"] == role).unwrap()["addr"].as_str().unwrap();
    assert_eq!(topom["model"], api.get("/topom/model"));
    let stats =
        api.get(&format!("/topom/stats?forward={}", topom["model"]["product_name"].as_str().unwrap()));
    assert_eq!(stats["slots"], topom["stats"]["slots"]);
    assert_eq!(stats["slots"][1023], json!({"id": 1023, "group_id": 2, "action": {}}));
    let route = json!({"id": 512, "backend_addr": addr("primary"), "backend_addr_group_id": 2});
    assert_eq!(api.get("/topom/slots")[512], route);
    assert_eq!(stats["group"]["models"][1]["servers"][0]["server"], addr("primary"));
    let info = |role| &stats["group"]["stats"][addr(role)]["stats"];
    assert_eq!((&info("primary")["role"], &info("replica")["role"]), (&json!("master"), &json!("slave")));
    assert!(info("primary")["db0"].as_str().unwrap().starts_with("keys="));

    let has_sets =
        |it: &Json| items(&it["ops"]["cmd"]).iter().any(|it| it["opstr"] == "SET" && it["calls"] == KEYS);
    let proxy = api.get_when("/proxy/stats", "the writes are counted", has_sets);
    assert!(proxy["sessions"]["total"].as_u64() > Some(0) && proxy["rusage"]["mem"].as_u64() > Some(0));
    let token = stats["proxy"]["models"][0]["token"].as_str().unwrap();
    assert_eq!(stats["proxy"]["stats"][token]["stats"]["online"], true);
    assert!(has_sets(&api.get(&format!("/proxy/stats?proxy={token}"))));
    assert_eq!(api.call("GET", "/proxy/stats?proxy=other", "").0, 404);
}

#[rustfmt::skip]
fn refuses_what_makes_no_sense(api: &Api) {
    let long = format!(r#"{{"action":"pause","migration":"{}"}}"#, "x".repeat(1 << 16));
    let before = api.get("~");
    for (body, status, words) in [
        ("scale", 400, "not valid"),
        (&*long, 400, "longer than"),
        (r#"{"action":"flush"}"#, 400, "flush"),
        (r#"{"action":"scale","group":3}"#, 400, "unknown field"),
        (r#"{"action":"scale"}"#, 400, "give groups"),
        (r#"{"action":"scale","groups":0}"#, 400, "from 1 to 256"),
        (r#"{"action":"migrate","slots":"9-1","toGroup":1}"#, 400, "ascending"),
        (r#"{"action":"migrate","slots":"1024","toGroup":1}"#, 400, "no slot 1024"),
        (r#"{"action":"migrate","slots":"1","toGroup":2,"bytesPerSecond":0}"#, 400, "nonzero"),
        (r#"{"action":"migrate","slots":"1","toGroup":9}"#, 404, "no group 9"),
        (r#"{"action":"promote","group":1,"member":"group-2-1"}"#, 404, "no server named"),
    ] {
        for path in ["~/previews", "~/actions"] {
            let (got, problem) = api.call("POST", path, body);
            assert!(got == status && problem["message"].as_str().unwrap().contains(words), "{got}: {problem}");
        }
    }
    assert_eq!(api.call("POST", "~/actions", r#"{"action":"cancel","migration":"none"}"#).0, 409);
    assert_eq!(api.call("GET", "~/history?span=1y", "").0, 400);
    let after = api.get("~");
    assert_eq!((&after["wantedGroups"], &after["migrations"]), (&before["wantedGroups"], &before["migrations"]));
}

fn scales_and_promotes(api: &Api) {
    let (preview, _) = api.act(json!({"action": "scale", "groups": 3}));
    let scaled = api.get_when("~", "it has scaled", |it| it["wantedGroups"] == 3 && is_ready(it));
    assert_eq!(layout(&scaled["groups"]), layout(&preview["groups"]));
    assert!(items(&preview["moves"]).iter().all(|it| it["toGroup"] == 3 && it["keys"].as_u64() > Some(0)));

    // Whichever server of a new group answers first leads it.
    let members = items(&scaled["groups"][2]["members"]);
    let replica = members.iter().position(|it| it["role"] == "replica").unwrap();
    let (_, id) = api.act(json!({"action": "promote", "group": 3, "member": members[replica]["name"]}));
    let promoted =
        api.get_when("~", "it is answered", |it| it["groups"][2]["promotion"]["id"] == id && is_ready(it));
    assert_eq!(promoted["groups"][2]["members"][replica]["role"], "primary");
    assert!(items(&api.get("~/events")["events"]).iter().any(|it| it["reason"] == "SwitchedOver"));
}

fn steers_migrations_and_rebalances(api: &Api) {
    let migrate = |slots: &str, rate: Option<u64>| {
        api.act(json!({"action": "migrate", "slots": slots, "toGroup": 2, "bytesPerSecond": rate})).1
    };
    let reaches = |name: &Json, field: &str, value: Json| {
        let holds = |it: &Json| last_migration(it)["name"] == *name && last_migration(it)[field] == value;
        api.get_when("~", &format!("{field} is {value}"), holds)
    };
    let slow = migrate("0-299", Some(100));
    reaches(&slow, "phase", json!("Migrating"));
    assert_eq!(api.get("/topom/stats")["slots"][299]["action"]["target_id"], 2);
    for (action, field, value) in [
        ("pause", "paused", json!(true)),
        ("resume", "paused", json!(false)),
        ("cancel", "phase", json!("Cancelled")),
    ] {
        api.act(json!({"action": action, "migration": slow}));
        reaches(&slow, field, value);
    }

    let held = migrate("0-99", None);
    reaches(&held, "holdsSlots", json!(true));
    let (preview, _) = api.act(json!({"action": "rebalance"}));
    assert!(preview["groups"][1]["slots"].as_str().unwrap().starts_with("0-99,"), "{preview}");
    let is_as_previewed = |it: &Json| layout(&it["groups"]) == layout(&preview["groups"]);
    api.get_when("~", "it is rebalanced", |it| {
        is_as_previewed(it) && last_migration(it)["phase"] == "Online"
    });
    assert_eq!(api.call("POST", "~/previews", r#"{"action":"rebalance"}"#).1["changes"], false);
}

#[test]
fn a_local_dashboard_takes_the_port_that_it_is_given_and_asks_for_the_clusters_password() {
    let (dir, taken) = (TempDir::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = taken.local_addr().unwrap().port();
    assert_refused(dir.path(), &format!("--dashboard-port {port}"), "choose another --dashboard-port");

    let (password, port) = (dir.path().join("password"), Port::reserve());
    std::fs::write(&password, "s\u{e9}same\n").unwrap();
    let (addr, file) = (port.addr(), password.display());
    let flags = format!("--groups 1 --dashboard-port {} --password-file {file}", addr.port());
    let (process, _) = serve(dir.path(), &flags);
    assert!(process.log().contains(&format!("The dashboard is at http://{addr}/")));
    let status = |headers: &[&str]| http(addr, "GET /topom", headers, "").status;
    assert_eq!(status(&[]), 401);
    assert_eq!(status(&["Authorization: Bearer sesame"]), 401);
    assert_eq!(status(&["Authorization: Bearer s\u{e9}same"]), 200);
}

#[test]
fn a_local_dashboard_takes_a_free_port_if_the_usual_one_is_taken() {
    // If this fails, the port is somebody else's, which does as well.
    let _taken = TcpListener::bind("127.0.0.1:18080");
    let (dir, port) = (TempDir::new().unwrap(), Port::reserve());
    let (mut process, _) = serve(dir.path(), &format!("--groups 1 --persistence none --port {port}"));
    let log = process.log();
    let (addr, _) = log.split_once("The dashboard is at http://").unwrap().1.split_once('/').unwrap();
    assert_ne!(addr, "127.0.0.1:18080");
    assert_eq!(http(addr.parse().unwrap(), "GET /topom", &[], "").status, 200);
    assert!(process.terminate().success());
}
