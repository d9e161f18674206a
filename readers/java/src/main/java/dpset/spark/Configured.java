package dpset.spark;

import dpset.RefusedException;
import dpset.SqlFunctions;
import java.io.Serializable;
import org.apache.spark.sql.internal.SQLConf;

/** A function that follows the settings spark.dpset.export, .key_file, .key_env and .trim. */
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
}
