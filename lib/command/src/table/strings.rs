//! Strings, bitmaps and HyperLogLogs.

rows! {
    "append" 3 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => INSERT;
    "bitcount" -2 [READONLY] [BITMAP] Keys, FIRST => READ;
    "bitfield" -2 [WRITE DENY_OOM] [BITMAP] Keys, FIRST => EXCHANGE;
    "bitfield_ro" -2 [READONLY FAST] [BITMAP] Keys, FIRST => READ;
    "bitop" -4 [WRITE DENY_OOM] [BITMAP] Keys, ALL_BUT_FIRST => REPLACE READ;
    "bitpos" -3 [READONLY] [BITMAP] Keys, FIRST => READ;
    "decr" 2 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => EXCHANGE;
    "decrby" 3 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => EXCHANGE;
    "get" 2 [READONLY FAST] [STRING] Keys, FIRST => READ;
    "getbit" 3 [READONLY FAST] [BITMAP] Keys, FIRST => READ;
    "getdel" 2 [WRITE FAST] [STRING] Keys, FIRST => TAKE;
    "getex" -2 [WRITE FAST] [STRING] Keys, FIRST => EXCHANGE;
    "getrange" 4 [READONLY] [STRING] Keys, FIRST => READ;
    "getset" 3 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => EXCHANGE;
    "incr" 2 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => EXCHANGE;
    "incrby" 3 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => EXCHANGE;
    "incrbyfloat" 3 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => EXCHANGE;
    "lcs" -3 [READONLY] [STRING] Keys, FIRST_TWO => READ;
    "mget" -2 [READONLY FAST] [STRING] Split(Values), ALL => READ;
    "mset" -3 [WRITE DENY_OOM] [STRING] Split(Agreed), PAIRS => REPLACE;
    "msetnx" -3 [WRITE DENY_OOM] [STRING] Keys, PAIRS => CREATE;
    "pfadd" -2 [WRITE DENY_OOM FAST] [HYPERLOGLOG] Keys, FIRST => INSERT;
    "pfcount" -2 [READONLY MAY_REPLICATE] [HYPERLOGLOG] Keys, ALL => REFRESH;
    "pfdebug" 3 [WRITE DENY_OOM ADMIN] [HYPERLOGLOG] Refused, SECOND => REFRESH;
    "pfmerge" -2 [WRITE DENY_OOM] [HYPERLOGLOG] Keys, ALL => EXTEND READ;
    "psetex" 4 [WRITE DENY_OOM] [STRING] Keys, FIRST => REPLACE;
    "set" -3 [WRITE DENY_OOM] [STRING] Keys, FIRST => EXCHANGE;
    "setbit" 4 [WRITE DENY_OOM] [BITMAP] Keys, FIRST => EXCHANGE;
    "setex" 4 [WRITE DENY_OOM] [STRING] Keys, FIRST => REPLACE;
    "setnx" 3 [WRITE DENY_OOM FAST] [STRING] Keys, FIRST => CREATE;
    "setrange" 4 [WRITE DENY_OOM] [STRING] Keys, FIRST => UPDATE;
    "strlen" 2 [READONLY FAST] [STRING] Keys, FIRST => INSPECT;
    "substr" 4 [READONLY] [STRING] Keys, FIRST => READ;
}
