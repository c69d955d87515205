//! `verify` notices each kind of difference.

use crate::{cluster, fails, source, succeeds, workload};

#[test]
fn each_key_that_differs_is_named_with_how() {
    let (source, target) = (source(&[]), cluster(2));
    workload::every_type(&mut source.client());
    workload::every_type(&mut target.client());
    let line = format!("verify -f {} -t {} --tolerance-ms 1000000", source.addr(), target.addr());
    succeeds(&line);
    let changes = [
        ("DEL plain", r#""plain": missing from the target"#),
        ("SET stray 1", r#""stray": only in the target"#),
        ("EXPIRE empty 5000", r#""empty": the deadline is none in the source"#),
        (r#"EXPIRE "\xff\x00" 9000"#, r#""\xff\x00": the deadline"#),
        ("SETRANGE long 1400000 x", r#""long": the string differs"#),
        ("LSET list 4400 x", r#""list": the list differs"#),
        ("SREM set m1", r#""set": the set differs"#),
        ("HSET hash f4000 x", r#""hash": the hash differs"#),
        ("ZINCRBY zset 0.25 m4400", r#""zset": the zset differs"#),
        ("XCLAIM stream g bob 0 2-1", r#""stream": the stream differs"#),
    ];
    target.client().run_all(changes.iter().map(|(change, _)| *change).chain(["SELECT 2", "SET other 1"]));
    let report = fails(&line);
    for (_, difference) in changes {
        assert!(report.contains(&format!("db 0 key {difference}")), "{difference} in {report}");
    }
    assert!(report.contains(r#"db 2 key "other": a list in the source, a string in the target"#));
    assert!(report.contains("keys that differ: 11"), "{report}");
}
