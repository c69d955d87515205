"""Runs RQ jobs that succeed, depend on one another and fail."""

import subprocess
import sys
from pathlib import Path

from redis import Redis
from rq import Queue
from rq.job import Job
from rq.results import Result


def result_of(job: Job) -> Result:
    result = job.latest_result(timeout=15)
    assert result is not None, f"{job.description} did not run"
    return result


def main(url: str) -> None:
    queue = Queue(connection=Redis.from_url(url))
    with subprocess.Popen([Path(sys.executable).with_name("rq"), "worker", "--url", url]) as worker:
        try:
            first = queue.enqueue("math.factorial", 5)
            second = queue.enqueue("math.gcd", 12, 18, depends_on=first)
            failing = queue.enqueue("math.sqrt", -1)

            assert result_of(first).return_value == 120
            assert result_of(second).return_value == 6
            assert "ValueError" in (result_of(failing).exc_string or "")
        finally:
            # RQ's orderly stop can hang, on Redis too.
            worker.kill()


if __name__ == "__main__":
    main(sys.argv[1])
