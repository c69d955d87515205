//! Streams.

rows! {
    "xack" -4 [WRITE FAST] [STREAM] Keys, FIRST => UPDATE;
    "xadd" -5 [WRITE DENY_OOM FAST] [STREAM] Keys, FIRST => UPDATE;
    "xautoclaim" -6 [WRITE FAST] [STREAM] Keys, FIRST => REMOVE;
    "xclaim" -6 [WRITE FAST] [STREAM] Keys, FIRST => UPDATE;
    "xdel" -3 [WRITE FAST] [STREAM] Keys, FIRST => REMOVE;
    "xgroup" -2 [] [] Subcommand;
    "xgroup|create" -5 [WRITE DENY_OOM] [STREAM] Keys, SECOND => INSERT;
    "xgroup|createconsumer" 5 [WRITE DENY_OOM] [STREAM] Keys, SECOND => INSERT;
    "xgroup|delconsumer" 5 [WRITE] [STREAM] Keys, SECOND => REMOVE;
    "xgroup|destroy" 4 [WRITE] [STREAM] Keys, SECOND => REMOVE;
    "xgroup|help" 2 [LOADING STALE] [STREAM] AnyGroup;
    "xgroup|setid" -5 [WRITE] [STREAM] Keys, SECOND => UPDATE;
    "xinfo" -2 [] [] Subcommand;
    "xinfo|consumers" 4 [READONLY] [STREAM] Keys, SECOND => READ;
    "xinfo|groups" 3 [READONLY] [STREAM] Keys, SECOND => READ;
    "xinfo|help" 2 [LOADING STALE] [STREAM] AnyGroup;
    "xinfo|stream" -3 [READONLY] [STREAM] Keys, SECOND => READ;
    "xlen" 2 [READONLY FAST] [STREAM] Keys, FIRST => INSPECT;
    "xpending" -3 [READONLY] [STREAM] Keys, FIRST => READ;
    "xrange" -4 [READONLY] [STREAM] Keys, FIRST => READ;
    "xread" -4 [READONLY BLOCKING] [STREAM] Keys, Streams => READ;
    "xreadgroup" -7 [WRITE BLOCKING] [STREAM] Keys, Streams => READ;
    "xrevrange" -4 [READONLY] [STREAM] Keys, FIRST => READ;
    "xsetid" -3 [WRITE DENY_OOM FAST] [STREAM] Keys, FIRST => UPDATE;
    "xtrim" -4 [WRITE] [STREAM] Keys, FIRST => REMOVE;
}
