import java.util.List;
import java.util.Objects;
import java.util.stream.IntStream;

/** The data and the one assertion that the Java programs share. */
final class Sample {
  static final List<String> KEYS = IntStream.range(0, 100).mapToObj(number -> "key:" + number).toList();
  static final String ADD_SCRIPT = "return redis.call('INCRBY', KEYS[1], ARGV[1])";
  static final String NAME = "Zo\u00eb";

  private Sample() {}

  static String[] keyArray() {
    return KEYS.toArray(String[]::new);
  }

  static void expect(Object got, Object wanted) {
    if (!Objects.equals(got, wanted)) {
      throw new AssertionError("got " + got + ", wanted " + wanted);
    }
  }
}
