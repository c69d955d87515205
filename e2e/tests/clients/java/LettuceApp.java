import io.lettuce.core.KeyValue;
import io.lettuce.core.RedisClient;
import io.lettuce.core.ScanArgs;
import io.lettuce.core.ScanIterator;
import io.lettuce.core.ScriptOutputType;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Collectors;

/** What an application does with Lettuce, with default options. */
final class LettuceApp {
  private LettuceApp() {}

  public static void main(String[] args) {
    try (var client = RedisClient.create(args[0])) {
      var connection = client.connect();
      var redis = connection.sync();

      redis.mset(Sample.KEYS.stream().collect(Collectors.toMap(key -> key, key -> key)));
      Sample.expect(redis.mget(Sample.keyArray()).stream().map(KeyValue::getValue).toList(), Sample.KEYS);
      var scan = ScanIterator.scan(redis, ScanArgs.Builder.matches("key:*"));
      Sample.expect(scan.stream().collect(Collectors.toSet()), Set.copyOf(Sample.KEYS));

      var replies = Sample.KEYS.stream().map(key -> connection.async().get(key).toCompletableFuture()).toList();
      Sample.expect(replies.stream().map(CompletableFuture::join).toList(), Sample.KEYS);
      Sample.expect(redis.del(Sample.keyArray()), 100L);

      redis.hset("user", "name", Sample.NAME);
      Sample.expect(redis.hgetall("user"), Map.of("name", Sample.NAME));
      redis.zadd("scores", 1.5, "a");
      Sample.expect(redis.zscore("scores", "a"), 1.5);

      redis.watch("{account}:a");
      redis.multi();
      redis.decrby("{account}:a", 5);
      redis.incrby("{account}:b", 5);
      Sample.expect(redis.exec().stream().toList(), List.of(-5L, 5L));

      var add = redis.scriptLoad(Sample.ADD_SCRIPT);
      for (var key : Sample.KEYS) {
        Sample.expect(redis.evalsha(add, ScriptOutputType.INTEGER, new String[] {key}, "7"), 7L);
      }

      var job = client.connect().async().blpop(30, "queue").toCompletableFuture();
      redis.rpush("queue", "job");
      Sample.expect(job.join(), KeyValue.just("queue", "job"));

      var delivery = new CompletableFuture<String>();
      var subscriber = client.connectPubSub();
      subscriber.addListener(
          new RedisPubSubAdapter<>() {
            @Override
            public void message(String channel, String message) {
              delivery.complete(message);
            }
          });
      subscriber.sync().subscribe("news");
      redis.publish("news", "hello");
      Sample.expect(delivery.join(), "hello");
    }
  }
}
