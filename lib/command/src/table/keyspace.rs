//! Keys of any type, and whole databases.

rows! {
    "copy" -3 [WRITE DENY_OOM UNLISTED_KEYS] [KEYSPACE] Keys, FIRST_TWO => READ REPLACE;
    "dbsize" 1 [READONLY FAST] [KEYSPACE] Cluster(Sum);
    "del" -2 [WRITE] [KEYSPACE] Split(Sum), ALL => DELETE;
    "dump" 2 [READONLY] [KEYSPACE] Keys, FIRST => READ;
    "exists" -2 [READONLY FAST] [KEYSPACE] Split(Sum), ALL => INSPECT;
    "expire" -3 [WRITE FAST] [KEYSPACE] Keys, FIRST => UPDATE;
    "expireat" -3 [WRITE FAST] [KEYSPACE] Keys, FIRST => UPDATE;
    "expiretime" 2 [READONLY FAST] [KEYSPACE] Keys, FIRST => READ;
    "flushall" -1 [WRITE] [KEYSPACE DANGEROUS] Cluster(Agreed);
    "flushdb" -1 [WRITE] [KEYSPACE DANGEROUS] Cluster(Agreed);
    "keys" 2 [READONLY] [KEYSPACE DANGEROUS] Cluster(Concatenated);
    "migrate" -6 [WRITE] [KEYSPACE DANGEROUS] Refused, Migrate => TAKE;
    "move" 3 [WRITE FAST UNLISTED_KEYS] [KEYSPACE] Keys, FIRST => EXCHANGE;
    "object" -2 [] [] Subcommand;
    "object|encoding" 3 [READONLY] [KEYSPACE] Keys, SECOND => INSPECT;
    "object|freq" 3 [READONLY] [KEYSPACE] Keys, SECOND => INSPECT;
    "object|help" 2 [LOADING STALE] [KEYSPACE] AnyGroup;
    "object|idletime" 3 [READONLY] [KEYSPACE] Keys, SECOND => INSPECT;
    "object|refcount" 3 [READONLY] [KEYSPACE] Keys, SECOND => INSPECT;
    "persist" 2 [WRITE FAST] [KEYSPACE] Keys, FIRST => UPDATE;
    "pexpire" -3 [WRITE FAST] [KEYSPACE] Keys, FIRST => UPDATE;
    "pexpireat" -3 [WRITE FAST] [KEYSPACE] Keys, FIRST => UPDATE;
    "pexpiretime" 2 [READONLY FAST] [KEYSPACE] Keys, FIRST => READ;
    "pttl" 2 [READONLY FAST] [KEYSPACE] Keys, FIRST => READ;
    "randomkey" 1 [READONLY] [KEYSPACE] Cluster(Random);
    "rename" 3 [WRITE] [KEYSPACE] Keys, FIRST_TWO => TAKE REPLACE;
    "renamenx" 3 [WRITE FAST] [KEYSPACE] Keys, FIRST_TWO => TAKE CREATE;
    "restore" -4 [WRITE DENY_OOM] [KEYSPACE DANGEROUS] Keys, FIRST => REPLACE;
    "scan" -2 [READONLY] [KEYSPACE] Cursor;
    "sort" -2 [WRITE DENY_OOM UNLISTED_KEYS] [SET SORTED_SET LIST DANGEROUS] Keys, SourceAndStore { options: 2 } => READ REPLACE;
    "sort_ro" -2 [READONLY UNLISTED_KEYS] [SET SORTED_SET LIST DANGEROUS] Keys, FIRST => READ;
    "swapdb" 3 [WRITE FAST] [KEYSPACE DANGEROUS] Refused;
    "touch" -2 [READONLY FAST] [KEYSPACE] Split(Sum), ALL => INSPECT;
    "ttl" 2 [READONLY FAST] [KEYSPACE] Keys, FIRST => READ;
    "type" 2 [READONLY FAST] [KEYSPACE] Keys, FIRST => INSPECT;
    "unlink" -2 [WRITE FAST] [KEYSPACE] Split(Sum), ALL => DELETE;
}
