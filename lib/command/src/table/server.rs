//! Administration of a server.

rows! {
    "acl" -2 [] [] Subcommand;
    "acl|cat" -2 [NO_SCRIPT LOADING STALE] [] Proxy;
    "acl|help" 2 [LOADING STALE] [] Proxy;
    "acl|users" 2 [ADMIN NO_SCRIPT LOADING STALE] [] Proxy;
    "acl|whoami" 2 [NO_SCRIPT LOADING STALE] [] Proxy;
    "bgrewriteaof" 1 [ADMIN NO_SCRIPT] [] Refused;
    "bgsave" -1 [ADMIN NO_SCRIPT] [] Refused;
    "config" -2 [] [] Subcommand;
    "config|get" -3 [ADMIN NO_SCRIPT LOADING STALE] [] Proxy;
    "config|help" 2 [LOADING STALE] [] Proxy;
    "config|resetstat" 2 [ADMIN NO_SCRIPT LOADING STALE] [] Refused;
    "config|rewrite" 2 [ADMIN NO_SCRIPT LOADING STALE] [] Refused;
    "config|set" -4 [ADMIN NO_SCRIPT LOADING STALE] [] Refused;
    "debug" -2 [ADMIN NO_SCRIPT LOADING STALE] [] Refused;
    "info" -1 [LOADING STALE] [DANGEROUS] Proxy;
    "lastsave" 1 [LOADING STALE FAST] [ADMIN DANGEROUS] Refused;
    "latency" -2 [] [] Subcommand;
    "latency|help" 2 [LOADING STALE] [] Refused;
    "latency|histogram" -2 [ADMIN NO_SCRIPT LOADING STALE] [] Refused;
    "lolwut" -1 [READONLY FAST] [] AnyGroup;
    "memory" -2 [] [] Subcommand;
    "memory|help" 2 [LOADING STALE] [] AnyGroup;
    "memory|purge" 2 [] [] Refused;
    "memory|stats" 2 [] [] Refused;
    "memory|usage" -3 [READONLY] [] Keys, SECOND => INSPECT;
    "monitor" 1 [ADMIN NO_SCRIPT LOADING STALE] [] Refused;
    "psync" -3 [ADMIN NO_SCRIPT NO_MULTI] [] Refused;
    "replconf" -1 [ADMIN NO_SCRIPT LOADING STALE ALLOW_BUSY] [] Refused;
    "replicaof" 3 [ADMIN NO_SCRIPT STALE] [] Refused;
    "role" 1 [NO_SCRIPT LOADING STALE FAST] [ADMIN DANGEROUS] Proxy;
    "save" 1 [ADMIN NO_SCRIPT NO_MULTI] [] Refused;
    "shutdown" -1 [ADMIN NO_SCRIPT LOADING STALE NO_MULTI ALLOW_BUSY] [] Refused;
    "slaveof" 3 [ADMIN NO_SCRIPT STALE] [] Refused;
    "slowlog" -2 [] [] Subcommand;
    "slowlog|get" -2 [ADMIN LOADING STALE] [] Proxy;
    "slowlog|help" 2 [LOADING STALE] [] Proxy;
    "slowlog|len" 2 [ADMIN LOADING STALE] [] Proxy;
    "slowlog|reset" 2 [ADMIN LOADING STALE] [] Proxy;
    "sync" 1 [ADMIN NO_SCRIPT NO_MULTI] [] Refused;
    "time" 1 [LOADING STALE FAST] [] Proxy;
}
