package dpset.flink;

import dpset.RefusedException;
import dpset.SqlFunctions;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.ScalarFunction;

/** A function that follows the job parameters dpset.export, .key_file, .key_env and .trim. */
abstract class Configured extends ScalarFunction {
  private static final long serialVersionUID = 1;

  // Never serialized, since it holds the key.
  transient SqlFunctions functions;

  @Override
  public void open(FunctionContext context) throws RefusedException {
    functions =
        new SqlFunctions(
            SqlFunctions.Settings.of("dpset.", name -> context.getJobParameter(name, null)));
  }
}
