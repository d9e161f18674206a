package dpset.spark;

import dpset.RefusedException;
import org.apache.spark.sql.api.java.UDF2;

/** {@code dpset_lookup_estimate(user, item)} for Spark SQL. */
public final class LookupEstimate extends Configured implements UDF2<Object, Object, Double> {
  private static final long serialVersionUID = 1;

  @Override
  public synchronized Double call(Object user, Object item) throws RefusedException {
    return functions().lookupEstimate(user, item);
  }
}
