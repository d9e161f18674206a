package dpset.flink;

import dpset.RefusedException;
import dpset.SqlFunctions;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.annotation.InputGroup;

/** {@code dpset_estimate(encoding, item)} for Flink SQL. */
public final class Estimate extends Configured {
  private static final long serialVersionUID = 1;

  public Double eval(byte[] encoding, @DataTypeHint(inputGroup = InputGroup.ANY) Object item)
      throws RefusedException {
    return functions.estimate(encoding, item);
  }

  public Double eval(String base64, @DataTypeHint(inputGroup = InputGroup.ANY) Object item)
      throws RefusedException {
    return eval(SqlFunctions.bytesOf(base64), item);
  }
}
