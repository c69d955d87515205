// What an application does with node-redis, with default options.

import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { argv } from "node:process";
import { createClient } from "redis";

const client = await createClient({ url: argv[2] }).connect();
const entries = Array.from({ length: 100 }, (_, number) => [`key:${number}`, `value ${number}`]);
const keys = entries.map(([key]) => key);
const values = entries.map(([, value]) => value);

await client.mSet(Object.fromEntries(entries));
assert.deepEqual(await client.mGet(keys), values);
const scanned = [];
for await (const page of client.scanIterator({ MATCH: "key:*" })) {
  scanned.push(...page);
}
assert.deepEqual(new Set(scanned), new Set(keys));

// Commands that are made in one tick go out as a pipeline.
assert.deepEqual(await Promise.all(keys.map((key) => client.get(key))), values);
assert.equal(await client.del(keys), keys.length);

await client.hSet("user", { name: "Zoë" });
assert.deepEqual({ ...(await client.hGetAll("user")) }, { name: "Zoë" });
await client.zAdd("scores", { value: "a", score: 1.5 });
assert.deepEqual(await client.zRangeWithScores("scores", 0, -1), [{ value: "a", score: 1.5 }]);

await client.watch("{account}:a");
assert.deepEqual(await client.multi().decrBy("{account}:a", 5).incrBy("{account}:b", 5).exec(), [-5, 5]);

const add = await client.scriptLoad("return redis.call('INCRBY', KEYS[1], ARGV[1])");
for (const key of keys) {
  assert.equal(await client.evalSha(add, { keys: [key], arguments: ["7"] }), 7);
}

const waiter = await client.duplicate().connect();
const job = waiter.blPop("queue", 30);
await client.rPush("queue", "job");
assert.deepEqual(await job, { key: "queue", element: "job" });

const inbox = new EventEmitter();
const delivery = once(inbox, "message");
await waiter.subscribe("news", (text) => inbox.emit("message", text));
await client.publish("news", "hello");
assert.deepEqual(await delivery, ["hello"]);

await Promise.all([client.close(), waiter.close()]);
