// Runs BullMQ jobs that succeed, are delayed, and fail once before they are retried.

import assert from "node:assert/strict";
import { argv } from "node:process";
import { Queue, QueueEvents, Worker } from "bullmq";

const options = { connection: { url: argv[2] } };
const queue = new Queue("squares", options);
const events = new QueueEvents("squares", options);
const worker = new Worker(
  "squares",
  async (job) => {
    if (job.name === "flaky" && job.attemptsMade === 0) {
      throw new Error("the first attempt fails");
    }
    return job.data * job.data;
  },
  options,
);
await events.waitUntilReady();

const jobs = await queue.addBulk([
  { name: "plain", data: 2 },
  { name: "delayed", data: 3, opts: { delay: 200 } },
  { name: "flaky", data: 4, opts: { attempts: 2 } },
]);
assert.deepEqual(await Promise.all(jobs.map((job) => job.waitUntilFinished(events, 50_000))), [4, 9, 16]);
assert.deepEqual(await queue.getJobCounts("completed", "failed"), { completed: 3, failed: 0 });

await Promise.all([worker.close(), events.close(), queue.close()]);
