//! Every kind of command at once, while clients vanish, slots change hands and servers restart.

use std::net::SocketAddr;

use codis_e2e::{Client, Value, wait_until};

use crate::{client_figure, cluster, slot_of, wait_for_figure};

const KEYS: [&str; 4] = ["a", "b", "c", "d"];
/// `@` and `#` stand for keys. Each line has one reply, which in RESP3 is never a push.
const SCENES: [&[&str]; 14] = [
    &["SET @ 1", "GET #"],
    &["MGET @ # @", "MSET @ 1 # 2", "DEL @ #"],
    &["MULTI", "INCR @", "PING", "EXEC"],
    &["MULTI", "INCR @", "INCR @", "EXEC"],
    &["WATCH @", "GET @", "MULTI", "SELECT 2", "INCR @", "EXEC", "SELECT 0"],
    &["WATCH @", "WATCH {@}2", "UNWATCH"],
    &["BLPOP {@}list 0.002", "RPUSH {#}list 1"],
    &["DBSIZE", "SCAN 0"],
    &["EVAL 'return 1' 1 @", "SCRIPT FLUSH"],
    &["PUBLISH @ hello"],
    &["INFO"],
    &["CLIENT LIST"],
    &["SELECT 1", "RENAME @ #", "KEYS *", "SELECT 0"],
    &["NOPE"],
];

/// An `ECHO` follows each scene, so that a reply too many, too few or of another client shows at once.
fn play(addr: SocketAddr, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    for round in 0..40 {
        let mut client = Client::connect(addr).resp3();
        client.start(&format!("SUBSCRIBE {}", random.choice(KEYS).unwrap()));
        let scenes: Vec<_> = (0..8).map(|_| random.choice(SCENES).unwrap()).collect();
        for (nth, scene) in scenes.iter().enumerate() {
            let [key, other] = [(); 2].map(|()| random.choice(KEYS).unwrap());
            for line in *scene {
                client.start(&line.replace('@', key).replace('#', other));
            }
            client.start(&format!("ECHO {seed}-{round}-{nth}"));
        }
        // Some leave with requests in flight.
        for (nth, scene) in scenes.iter().enumerate().take(random.usize(..16)) {
            let mut replies =
                std::iter::repeat_with(|| client.receive()).filter(|reply| !matches!(reply, Value::Push(_)));
            assert_eq!(
                replies.nth(scene.len()),
                Some(Value::from(&*format!("{seed}-{round}-{nth}"))),
                "{scene:?}"
            );
        }
    }
}

#[test]
fn each_request_gets_one_reply_and_nothing_is_left_behind() {
    let mut cluster = cluster(2, &["--threads", "2", "--drain-timeout-ms", "600000"]);
    let (addr, mut random) = (cluster.proxies[0].addr(), fastrand::Rng::with_seed(1));
    std::thread::scope(|scope| {
        let players: Vec<_> = (0..4).map(|seed| scope.spawn(move || play(addr, seed))).collect();
        while !players.iter().all(|player| player.is_finished()) {
            if random.usize(..10) == 0 {
                cluster.servers[random.usize(..2)].restart();
            }
            cluster.assign(slot_of(&cluster, random.choice(KEYS).unwrap()), random.usize(..2));
            if random.bool() { cluster.publish() } else { cluster.publish_to_servers() }
        }
    });
    for (field, expected) in [("connected_clients", 1), ("blocked_clients", 0), ("pubsub_clients", 0)] {
        wait_for_figure(&cluster, field, expected);
    }
    let mut client = cluster.client();
    wait_until("the groups have no subscriber", || client.run("PUBSUB CHANNELS") == crate::bulks([]));
    assert!(client_figure(&mut client, "proxy_buffer_bytes") < 1 << 20);
    // It exits before its deadline only if no client is still accounted for.
    drop(client);
    assert!(cluster.proxies[0].terminate().success());
}
