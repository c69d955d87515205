//! Data and writes for the sources.

use codis_e2e::Client;

/// Every type, with values that take several pieces.
pub(crate) fn every_type(client: &mut Client) {
    let many = |item: fn(usize) -> String| String::from_iter((0..4500).map(item));
    client.run_all([
        r#"SET "\xff\x00" "\xfe\r\n" EX 5000"#.into(),
        "SET plain 12".into(),
        "SET empty ''".into(),
        "SETRANGE long 1500000 end".into(),
        format!("RPUSH list{}", many(|n| format!(" {n}"))),
        format!("SADD set{}", many(|n| format!(" m{n}"))),
        format!("HSET hash{}", many(|n| format!(" f{n} {n}"))),
        format!("ZADD zset CH -inf low{}", many(|n| format!(" {n}.5 m{n}"))),
        "EXPIRE hash 5000".into(),
        "PFADD visitors a b c".into(),
        "XADD stream 1-1 a b".into(),
        "XADD stream 2-1 c d e f".into(),
        "XGROUP CREATE stream g 0".into(),
        "XREADGROUP GROUP g ada STREAMS stream >".into(),
        "XDEL stream 1-1".into(),
        "XADD stream NOMKSTREAM MAXLEN ~ 9 LIMIT 100 3-1 g h".into(),
        "SELECT 1".into(),
        "SET pinned yes".into(),
        "SELECT 2".into(),
        "LPUSH other a".into(),
        "SELECT 0".into(),
    ]);
}

/// Commands whose keys lie in different slots of the target.
pub(crate) fn spanning(round: usize) -> Vec<String> {
    let lines = "MSET a 1 b 2 c 3;EXPIRE a 5000;RENAME a r#;INCR r#;RENAMENX b n#;COPY r# c REPLACE;COPY c c# DB 1;\
        SET m# 1;MOVE m# 2;MSETNX x# 1 y# 2;MULTI;INCR one;INCR two;EXEC;RPUSH l # x y;RPOPLPUSH l k;\
        LMOVE l k LEFT RIGHT;LMOVE k k LEFT RIGHT;SADD s # 100 101;SADD t 101 102;SMOVE s t 100;SUNIONSTORE u s t none;\
        SINTERSTORE i s t;SDIFFSTORE d s t;ZINCRBY z 1 #;ZUNIONSTORE sum 3 sum z s WEIGHTS 1 2 3;ZRANGESTORE zr z 0 1;\
        BITOP XOR bits bits c;PFADD p #;PFMERGE q p;SORT s LIMIT 0 3 STORE sorted;GEOADD geo 13 38 #;\
        GEORADIUS geo 13 38 1 km STORE near;EVAL \"redis.call('incr','lua') redis.call('rpush','log',1)\" 0;DEL x# none";
    lines.split(';').map(|line| line.replace('#', &round.to_string())).collect()
}

/// A write that twemproxy passes on. Most give another result if they are applied twice.
pub(crate) fn mixed(random: &mut fastrand::Rng) -> String {
    let (key, value) = (random.u32(..60), random.u32(..1000));
    match random.u32(..11) {
        0 | 1 => format!("INCRBY counter:{key} {value}"),
        2 => format!("APPEND text:{key} {value}"),
        3 => format!("RPUSH list:{key} {value}"),
        4 => format!("LPOP list:{key}"),
        5 => format!("HINCRBY hash:{key} {} 1", value % 9),
        6 => format!("ZINCRBY zset:{key} 1 {}", value % 9),
        7 => format!("SADD set:{key} {value}"),
        8 => format!("MSET a:{key} {value} b:{key} {value}"),
        9 => format!("DEL a:{key} text:{value}"),
        _ => format!("SETEX cached:{key} 5000 {value}"),
    }
}
