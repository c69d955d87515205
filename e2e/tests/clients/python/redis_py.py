"""What an application does with redis-py, with default options."""

import sys

import redis


def expect(got: object, wanted: object) -> None:
    if got != wanted:
        raise AssertionError(f"got {got!r}, wanted {wanted!r}")


def main(url: str) -> None:
    client = redis.Redis.from_url(url)
    keys = [f"key:{number}" for number in range(100)]
    values = [key.upper().encode() for key in keys]

    client.mset(dict(zip(keys, values, strict=True)))
    expect(client.mget(keys), values)
    expect({key.decode() for key in client.scan_iter("key:*")}, set(keys))
    expect(client.info()["loading"], 0)

    pipeline = client.pipeline(transaction=False)
    for key in keys:
        pipeline.get(key)
    expect(pipeline.execute(), values)
    expect(client.delete(*keys), len(keys))

    client.hset("user", mapping={"name": "Zoë"})
    expect(client.hgetall("user"), {b"name": "Zoë".encode()})
    client.zadd("scores", {"a": 1.5})
    expect(client.zscore("scores", "a"), 1.5)

    with client.pipeline() as transaction:
        transaction.watch("{account}:a")
        transaction.multi()
        transaction.decrby("{account}:a", 5)
        transaction.incrby("{account}:b", 5)
        expect(transaction.execute(), [-5, 5])

    add = client.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
    expect([add(keys=[key], args=[7]) for key in keys], [7] * len(keys))
    with client.lock("lock", timeout=60):
        expect(client.lock("lock").acquire(blocking=False), False)

    expect(client.blpop(["queue"], 0.05), None)
    client.rpush("queue", "job")
    expect(list(client.blpop(["queue"], 30) or ()), [b"queue", b"job"])

    subscriber = client.pubsub()
    subscriber.subscribe("news")
    expect((subscriber.get_message(timeout=30) or {}).get("type"), "subscribe")
    client.publish("news", "hello")
    expect((subscriber.get_message(timeout=30) or {}).get("data"), b"hello")


if __name__ == "__main__":
    main(sys.argv[1])
