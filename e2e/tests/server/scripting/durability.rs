//! A script's writes are stored all or none, and libraries are stored with the data.

use codis_e2e::{Server, Value};

use super::{assert_fails, eval, wait_until_busy};

fn library(name: &str) -> String {
    format!("#!lua name={name}\nredis.register_function('{name}', function() return 1 end)")
}

#[test]
fn effects_and_libraries_outlive_a_crash() {
    let mut server = Server::persistent(&[]);
    let mut client = server.client();
    let script = "local n = math.random(1e9) redis.call('select', 4) redis.call('set', 'n', n) return n";
    let number = eval(&mut client, script, &[]);
    client.call(&["FUNCTION", "LOAD", &library("restored")]);
    let dump = client.run("FUNCTION DUMP");
    client.call(&["FUNCTION", "LOAD", &library("flushed")]);
    client.ok("FUNCTION FLUSH");
    client.call(&[b"FUNCTION", &b"RESTORE"[..], dump.as_bytes().unwrap()]);
    for name in ["loaded", "deleted"] {
        client.call(&["FUNCTION", "LOAD", &library(name)]);
    }
    client.ok("FUNCTION DELETE deleted");

    server.restart();
    let mut client = server.client();
    assert_eq!([client.int("FCALL restored 0"), client.int("FCALL loaded 0")], [1, 1]);
    assert_eq!(client.info("number_of_libraries"), "2");
    client.ok("SELECT 4");
    assert_eq!(Value::Int(client.int("INCRBY n 0")), number);
}

#[test]
fn a_stop_in_the_middle_of_a_script_keeps_and_acknowledges_none_of_its_writes() {
    for by_signal in [true, false] {
        let mut server = Server::persistent(&["--busy-reply-threshold", "1"]);
        let (mut runner, mut other) = (server.client(), server.client());
        runner.pipeline(["SET before 1", "MULTI", "SET queued 1"]);
        runner.run("EVAL \"redis.call('set', 'half', 1) while 1 do pcall(error) end\" 0");
        runner.start("EXEC");
        wait_until_busy(&mut other);
        assert_fails(other.run("SCRIPT KILL"), "UNKILLABLE");
        if !by_signal {
            other.start("SHUTDOWN NOSAVE");
        }
        assert!(if by_signal { server.terminate() } else { server.wait() }.success());
        assert_eq!(runner.receive_until_closed(), []);
        server.restart();
        assert_eq!(server.client().run("KEYS *"), Value::Array(vec!["before".into()]));
    }
}

#[test]
fn a_signal_ends_a_script_that_has_not_written_and_the_data_is_saved() {
    let mut server =
        Server::persistent(&["--appendonly", "no", "--save", "900 1", "--busy-reply-threshold", "1"]);
    let (mut runner, mut other) = (server.client(), server.client());
    runner.ok("SET before 1");
    runner.start("EVAL \"while 1 do end\" 0");
    wait_until_busy(&mut other);
    assert!(server.terminate().success());
    server.restart();
    assert_eq!(server.client().int("EXISTS before"), 1);
}
