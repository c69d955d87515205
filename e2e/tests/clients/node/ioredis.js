// What an application does with ioredis, with default options.

import assert from "node:assert/strict";
import { once } from "node:events";
import { argv } from "node:process";
import { Redis } from "ioredis";

const client = new Redis(argv[2]);
const keys = Array.from({ length: 100 }, (_, number) => `key:${number}`);
const values = keys.map((key) => key.toUpperCase());

await client.mset(new Map(keys.map((key, index) => [key, values[index]])));
assert.deepEqual(await client.mget(keys), values);
const pages = await client.scanStream({ match: "key:*" }).toArray();
assert.deepEqual(new Set(pages.flat()), new Set(keys));

const replies = await client.pipeline(keys.map((key) => ["get", key])).exec();
assert.deepEqual(replies, values.map((value) => [null, value]));
assert.equal(await client.del(keys), keys.length);

await client.hset("user", { name: "Zoë" });
assert.deepEqual(await client.hgetall("user"), { name: "Zoë" });
await client.zadd("scores", 1.5, "a");
assert.equal(Number(await client.zscore("scores", "a")), 1.5);

await client.watch("{account}:a");
const transfer = await client.multi().decrby("{account}:a", 5).incrby("{account}:b", 5).exec();
assert.deepEqual(transfer, [[null, -5], [null, 5]]);

const add = String(await client.script("LOAD", "return redis.call('INCRBY', KEYS[1], ARGV[1])"));
assert.deepEqual(await Promise.all(keys.map((key) => client.evalsha(add, 1, key, 7))), keys.map(() => 7));

const other = client.duplicate();
const popped = other.blpop("queue", 30);
await client.rpush("queue", "job");
assert.deepEqual(await popped, ["queue", "job"]);

await other.subscribe("news");
const message = once(other, "message");
await client.publish("news", "hello");
assert.deepEqual(await message, ["news", "hello"]);

await Promise.all([client.quit(), other.quit()]);
