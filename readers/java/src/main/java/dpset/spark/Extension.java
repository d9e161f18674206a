package dpset.spark;

import java.util.Collections;
import java.util.Set;
import java.util.WeakHashMap;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.SparkSessionExtensions;
import org.apache.spark.sql.types.DataTypes;
import scala.Function1;
import scala.runtime.BoxedUnit;

/** Gives every session the SQL functions, when {@code spark.sql.extensions} names this class. */
public final class Extension implements Function1<SparkSessionExtensions, BoxedUnit> {
  private final Set<SparkSession> served =
      Collections.synchronizedSet(Collections.newSetFromMap(new WeakHashMap<>()));

  /** Gives them to a session that is already running. */
  public static void register(SparkSession session) {
    session.udf().register("dpset_contains", new Contains(), DataTypes.BooleanType);
    session.udf().register("dpset_estimate", new Estimate(), DataTypes.DoubleType);
    session.udf().register("dpset_lookup", new Lookup(), DataTypes.BooleanType);
    session.udf().register("dpset_lookup_estimate", new LookupEstimate(), DataTypes.DoubleType);
  }

  @Override
  public BoxedUnit apply(SparkSessionExtensions extensions) {
    // injectFunction needs Catalyst's expressions, which change between releases of Spark. A rule
    // that checks nothing is built for each session, before its first query is analysed.
    extensions.injectCheckRule(
        session -> {
          if (served.add(session)) {
            register(session);
          }
          return plan -> BoxedUnit.UNIT;
        });
    return BoxedUnit.UNIT;
  }
}
