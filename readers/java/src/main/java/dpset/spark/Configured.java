package dpset.spark;

import dpset.RefusedException;
import dpset.SqlFunctions;
import java.io.Serializable;
import org.apache.spark.sql.internal.SQLConf;

/** A function that follows the settings spark.dpset.key_file, .key_env and .trim. */
abstract class Configured implements Serializable {
  private static final long serialVersionUID = 1;

  // Never serialized, since it holds the key.
  private transient SqlFunctions functions;

  /** Looks at the settings for each row, since the driver keeps one instance across any SET. */
  final SqlFunctions functions() throws RefusedException {
    SQLConf conf = SQLConf.get();
    var settings = SqlFunctions.Settings.of("spark.dpset.", name -> conf.getConfString(name, null));
    if (functions == null || !functions.settings().equals(settings)) {
      functions = new SqlFunctions(settings);
    }
    return functions;
  }

  /** Spark does not check the types of a Java function's arguments. */
  static byte[] binary(Object encoding) {
    if (encoding == null || encoding instanceof byte[]) {
      return (byte[]) encoding;
    }
    throw new IllegalArgumentException(
        "the first argument is the BINARY encoding, and the second the item; for base64 text, "
            + "use unbase64");
  }
}
