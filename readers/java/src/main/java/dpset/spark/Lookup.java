package dpset.spark;

import dpset.RefusedException;
import org.apache.spark.sql.api.java.UDF2;

/** {@code dpset_lookup(user, item)} for Spark SQL. */
public final class Lookup extends Configured implements UDF2<Object, Object, Boolean> {
  private static final long serialVersionUID = 1;

  @Override
  public synchronized Boolean call(Object user, Object item) throws RefusedException {
    return functions().lookup(user, item);
  }
}
