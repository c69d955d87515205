//! Sends the same random commands, invalid ones too, to Codis and to Redis, and compares the replies and
//! then the data. docs/compatibility.md lists the differences that are allowed.
//!
//! `CODIS_SEED` picks the first sequence (default 1), and `CODIS_ROUNDS` how many each family runs.

mod compare;
mod grammar;
mod oracle;
mod pair;
mod search;

use codis_e2e::{Cluster, Server};

use crate::{pair::Target, search::search};

const PINNED_DB: u8 = 1;

fn on_a_server(table: &str) {
    let server = Server::start();
    search(table, Target { addr: server.addr(), db: 0, sharded: false });
}

fn through_the_proxy(table: &str) {
    let cluster = Cluster::with(3, &["--pin-db", &PINNED_DB.to_string()]);
    search(table, Target { addr: cluster.addr(), db: PINNED_DB, sharded: false });
    search(table, Target { addr: cluster.addr(), db: 0, sharded: true });
}

macro_rules! families {
    ($($family:ident)*) => {$(
        mod $family {
            const TABLE: &str = include_str!(concat!("families/", stringify!($family), ".txt"));

            #[test]
            fn match_redis_on_a_server() {
                super::on_a_server(TABLE);
            }

            #[test]
            fn match_redis_through_the_proxy() {
                super::through_the_proxy(TABLE);
            }
        }
    )*};
}

families! {
    bitfields bitmaps blocking expiry geo hashes hyperloglogs keys lcs lists scripts sets sort
    sorted_sets streams strings transactions
}

const DATABASES: &str = include_str!("families/databases.txt");

#[test]
fn databases_match_redis_on_a_server() {
    on_a_server(&format!("{DATABASES}\nSWAPDB <db> <db>"));
}

#[test]
fn sharded_databases_match_redis_through_the_proxy() {
    let cluster = Cluster::start(3);
    search(DATABASES, Target { addr: cluster.addr(), db: 0, sharded: true });
}

/// Shows that the tables ask nothing whose answer depends on chance or on the clock.
#[test]
#[ignore = "for whoever edits a table"]
fn redis_matches_itself() {
    let redis = codis_e2e::Redis::with(&["--hz", "500"]);
    for table in std::fs::read_dir(codis_e2e::workspace().join("e2e/tests/differential/families")).unwrap() {
        let table = std::fs::read_to_string(table.unwrap().path()).unwrap();
        search(&table, Target { addr: redis.addr(), db: 0, sharded: false });
    }
}

#[test]
#[should_panic(expected = "SETRANGE")]
fn a_server_that_answers_differently_is_found_out() {
    let stricter = codis_e2e::Redis::with(&["--proto-max-bulk-len", "1mb"]);
    search("SETRANGE <key> 1048576 a", Target { addr: stricter.addr(), db: 0, sharded: false });
}
