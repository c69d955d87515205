"""Runs a chord of Celery tasks, with the server as both broker and result store."""

import sys

from celery import Celery, chord
from celery.contrib.testing.worker import start_worker

app = Celery("celery_jobs", broker=sys.argv[1], backend=sys.argv[1])


@app.task
def square(number: int) -> int:
    return number * number


@app.task
def total(numbers: list[int]) -> int:
    return sum(numbers)


if __name__ == "__main__":
    with start_worker(app, perform_ping_check=False, shutdown_timeout=60):
        assert chord([square.s(number) for number in range(10)])(total.s()).get(timeout=50) == 285
        assert square.apply_async((12,), countdown=0.2).get(timeout=50) == 144
        assert app.control.ping(timeout=50, limit=1), "the worker does not answer a broadcast"
