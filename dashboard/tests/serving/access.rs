//! Who is let in, and to what.

use std::sync::atomic::Ordering::Relaxed;

use codis_e2e::{http, workspace};

use crate::Served;

const CACHE: &str = "/api/v1/clusters/shop/cache";

#[test]
fn the_description_in_the_docs_is_the_one_that_is_served_and_each_of_its_routes_needs_a_token() {
    let served = Served::start();
    let description = http(served.addr, "GET /api/v1/openapi.json", &[], "");
    assert!(
        description.body == std::fs::read_to_string(workspace().join("docs/openapi.json")).unwrap(),
        "docs/openapi.json is out of date; replace it with /api/v1/openapi.json from `codis up`"
    );
    for (path, methods) in description.json()["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let line = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            assert_eq!(http(served.addr, &line, &[], "").status, 401, "{line}");
            assert_eq!(served.ask("stranger", &line, "").status, 401, "{line}");
        }
    }
}

#[test]
fn a_reader_sees_only_their_own_clusters_and_changes_nothing() {
    let served = Served::start();
    let count =
        |user| served.ask(user, "GET /api/v1/clusters", "").json()["clusters"].as_array().unwrap().len();
    assert_eq!((count("reader"), count("admin")), (1, 3));
    for (user, path, status) in [
        ("reader", CACHE, 200),
        ("reader", "/api/v1/clusters/shop/cache/slowlog", 403),
        ("reader", "/api/v1/clusters/mail/queue", 403),
        ("reader", "/api/v1/clusters/mail/none", 403),
        ("admin", "/api/v1/clusters/mail/none", 404),
        ("reader", "/topom", 200),
        ("reader", "/topom?cluster=mail/cache", 403),
        ("reader", "/topom?forward=queue", 404),
        ("admin", "/topom", 400),
        ("admin", "/topom?cluster=cache", 400),
        ("admin", "/topom?cluster=mail/cache", 200),
        ("admin", "/topom?forward=queue", 200),
    ] {
        assert_eq!(served.ask(user, &format!("GET {path}"), "").status, status, "{user}: {path}");
    }
    let (act, backup) = (format!("POST {CACHE}/actions"), r#"{"action":"backup"}"#);
    for action in [
        r#"{"action":"scale","groups":3}"#,
        r#"{"action":"migrate","slots":"0","toGroup":9}"#,
        r#"{"action":"rebalance"}"#,
        r#"{"action":"pause","migration":"m"}"#,
        r#"{"action":"resume","migration":"m"}"#,
        r#"{"action":"cancel","migration":"m"}"#,
        r#"{"action":"promote","group":9}"#,
        backup,
    ] {
        assert_eq!(served.ask("reader", &act, action).status, 403, "{action}");
    }
    assert_eq!(served.ask("reader", &format!("POST {CACHE}/previews"), backup).json()["denial"], "no");
    assert_eq!(served.site.changes.load(Relaxed), 0);
    assert_eq!(served.ask("admin", &act, backup).json()["id"], "first");
    assert_eq!(served.site.changes.load(Relaxed), 1);
}

#[test]
fn on_loopback_other_sites_are_refused_and_the_page_may_load_only_itself() {
    let served = Served::start();
    let own = format!("Origin: http://{}", served.addr);
    for (header, status) in [
        ("Host: localhost:8080", 202),
        ("Host: [::1]", 202),
        (&*own, 202),
        ("Host: example.com", 403),
        ("Host: localhost.example.com", 403),
        ("Host: 127.0.0.1.example.com", 403),
        ("Origin: http://example.com", 403),
        ("Origin: http://127.0.0.1:1", 403),
        ("Origin: null", 403),
    ] {
        let (line, headers) = (format!("POST {CACHE}/actions"), [header, "Authorization: Bearer admin"]);
        assert_eq!(http(served.addr, &line, &headers, r#"{"action":"backup"}"#).status, status, "{header}");
    }
    assert_eq!(served.site.changes.load(Relaxed), 3);
    let page = http(served.addr, "GET /", &[], "");
    assert!(page.status == 200 && page.head.contains("content-security-policy: default-src 'none';"));
}
