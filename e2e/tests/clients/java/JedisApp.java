import java.net.URI;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import redis.clients.jedis.JedisPubSub;
import redis.clients.jedis.RedisClient;
import redis.clients.jedis.Response;

/** What an application does with Jedis, with default options. */
final class JedisApp {
  private JedisApp() {}

  public static void main(String[] args) {
    try (var client = RedisClient.create(URI.create(args[0]))) {
      client.mset(Sample.KEYS.stream().flatMap(key -> Stream.of(key, key)).toArray(String[]::new));
      Sample.expect(client.mget(Sample.keyArray()), Sample.KEYS);
      Sample.expect(client.scanIteration(10, "key:*").collect(new HashSet<>()), Set.copyOf(Sample.KEYS));

      try (var pipeline = client.pipelined()) {
        var replies = Sample.KEYS.stream().map(pipeline::get).toList();
        pipeline.sync();
        Sample.expect(replies.stream().map(Response::get).toList(), Sample.KEYS);
      }
      Sample.expect(client.del(Sample.keyArray()), 100L);

      client.hset("user", "name", Sample.NAME);
      Sample.expect(client.hgetAll("user"), Map.of("name", Sample.NAME));
      client.zadd("scores", 1.5, "a");
      Sample.expect(client.zscore("scores", "a"), 1.5);

      try (var transaction = client.transaction(false)) {
        transaction.watch("{account}:a");
        transaction.multi();
        transaction.decrBy("{account}:a", 5);
        transaction.incrBy("{account}:b", 5);
        Sample.expect(transaction.exec(), List.of(-5L, 5L));
      }

      var add = client.scriptLoad(Sample.ADD_SCRIPT);
      Sample.KEYS.forEach(key -> Sample.expect(client.evalsha(add, 1, key, "7"), 7L));

      Sample.expect(client.blpop(0.05, "queue"), null);
      client.rpush("queue", "job");
      Sample.expect(client.blpop(30, "queue"), List.of("queue", "job"));

      var inbox = new ArrayList<String>();
      client.subscribe(
          new JedisPubSub() {
            @Override
            public void onSubscribe(String channel, int subscriptions) {
              client.publish(channel, "hello");
            }

            @Override
            public void onMessage(String channel, String message) {
              inbox.add(message);
              unsubscribe();
            }
          },
          "news");
      Sample.expect(inbox, List.of("hello"));
    }
  }
}
