#!/bin/bash
# Writes small first inputs for the fuzz targets into DIR/resp and DIR/rdb. Needs redis-server and redis-cli.
set -euo pipefail
corpus=${1:?usage: seed.sh DIR}
mkdir -p "$corpus/resp" "$corpus/rdb"

# seed TARGET TEXT...: one file for each text, with its escapes expanded.
seed() {
    local target=$1 index=0
    for text in "${@:2}"; do
        printf '%b' "$text" >"$corpus/$target/seed-$index"
        index=$((index + 1))
    done
}

# The first byte of a RESP input chooses where it is cut.
# shellcheck disable=SC2016
seed resp 'a*2\r\n$3\r\nGET\r\n$10\r\n0123456789\r\n' "bset \"a\\\\x41\" 'b c'\r\n" \
    'c%2\r\n+a\r\n:-1\r\n=5\r\ntxt:a\r\n~3\r\n,1.5\r\n#t\r\n_\r\n' \
    'd|1\r\n(1\r\n!1\r\ne\r\n>3\r\n-ERR\r\n$-1\r\n*-1\r\n' 'e-9223372036854775808' 'f1.25e-7'

# Encodings that Redis no longer writes: text scores, a zipmap, ziplists, and the first kind of stream.
ziplist='\x10\x10\x00\x00\x00\x0d\x00\x00\x00\x02\x00\x00\x01a\x03\xf3\xff'
seed rdb '\x03\x02\x01a\x031.5\x01b\xfe' '\x09\x08\x01\x01a\x01\x01b.\xff' \
    "\x0a$ziplist" "\x0c$ziplist" "\x0d$ziplist" "\x0e\x02$ziplist$ziplist" \
    '\x0f\x00\x00\x01\x00\x01\x01g\x01\x00\x00\x00' 'VALKEY080\xf4\x01\x01\x00\xfd\x01\x00\x00\x00\x00\x01k\x01v'

work=$(mktemp -d)
redis-server --port 0 --unixsocket "$work/socket" --dir "$work" --save '' >/dev/null &
trap 'kill $!; wait; rm -r "$work"' EXIT
redis() { redis-cli -s "$work/socket" "$@"; }
for _ in {1..300}; do
    redis ping &>/dev/null && break
    sleep 0.1
done

redis >/dev/null <<'END'
SET number 70000 EX 1000
SET compressed abcabcabcabcabcabcabcabcabcabcabcabcabc
RPUSH list a 1 -200 70000 9000000 5000000000
SADD intset 1 2 70000
SADD set a b
HSET hash a 1 b c
ZADD zset 1 a 2.5 b
XADD stream 1-1 a b
XADD stream 2-0 a c
XADD stream 3-0 d e f 1
XGROUP CREATE stream group 0
XREADGROUP GROUP group ann COUNT 2 STREAMS stream >
XREADGROUP GROUP group bob STREAMS stream >
XDEL stream 2-0
CONFIG SET hash-max-listpack-entries 0 zset-max-listpack-entries 0 rdbcompression no
HSET plain-hash a 1
ZADD plain-zset 1 a
FUNCTION LOAD "#!lua name=a\nredis.register_function('a', function() end)"
END

# A body is a payload less its ten-byte footer, and less the newline that redis-cli adds.
body() { redis --raw "$@" | head -c -11; }
for key in $(redis keys '*'); do
    body dump "$key" >"$corpus/rdb/$key"
done
body function dump >"$corpus/rdb/functions"
redis config set rdbcompression yes >/dev/null
body dump compressed >"$corpus/rdb/compressed"
redis save >/dev/null
cp "$work/dump.rdb" "$corpus/rdb/file"
