package dpset.spark;

import dpset.RefusedException;
import dpset.SqlFunctions;
import org.apache.spark.sql.api.java.UDF2;

/** {@code dpset_estimate(encoding, item)} for Spark SQL. */
public final class Estimate extends Configured implements UDF2<Object, Object, Double> {
  private static final long serialVersionUID = 1;

  @Override
  public synchronized Double call(Object encoding, Object item) throws RefusedException {
    return functions().estimate(SqlFunctions.bytesOf(encoding), item);
  }
}
