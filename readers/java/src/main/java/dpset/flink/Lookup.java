package dpset.flink;

import dpset.RefusedException;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.annotation.InputGroup;

/** {@code dpset_lookup(user, item)} for Flink SQL. */
public final class Lookup extends Configured {
  private static final long serialVersionUID = 1;

  public Boolean eval(
      @DataTypeHint(inputGroup = InputGroup.ANY) Object user,
      @DataTypeHint(inputGroup = InputGroup.ANY) Object item)
      throws RefusedException {
    return functions.lookup(user, item);
  }
}
