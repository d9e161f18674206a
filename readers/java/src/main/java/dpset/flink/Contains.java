package dpset.flink;

import dpset.RefusedException;
import dpset.SqlFunctions;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.annotation.InputGroup;

/** {@code dpset_contains(encoding, item)} for Flink SQL. */
public final class Contains extends Configured {
  private static final long serialVersionUID = 1;

  public Boolean eval(byte[] encoding, @DataTypeHint(inputGroup = InputGroup.ANY) Object item)
      throws RefusedException {
    return functions.contains(encoding, item);
  }

  public Boolean eval(String base64, @DataTypeHint(inputGroup = InputGroup.ANY) Object item)
      throws RefusedException {
    return eval(SqlFunctions.bytesOf(base64), item);
  }
}
