package dpset.spark;

import dpset.RefusedException;
import dpset.SqlFunctions;
import org.apache.spark.sql.api.java.UDF2;

/** {@code dpset_contains(encoding, item)} for Spark SQL. */
public final class Contains extends Configured implements UDF2<Object, Object, Boolean> {
  private static final long serialVersionUID = 1;

  @Override
  public synchronized Boolean call(Object encoding, Object item) throws RefusedException {
    return functions().contains(SqlFunctions.bytesOf(encoding), item);
  }
}
