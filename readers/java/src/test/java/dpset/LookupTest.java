package dpset;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.StandardCopyOption.REPLACE_EXISTING;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dpset.Vectors.Case;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class LookupTest {
  private static final Path POOLED = Vectors.GOLDEN.resolve("v3/store.delimited");

  @ParameterizedTest
  @ValueSource(strings = {"v1", "v2", "v3"})
  void answersAsEachGoldenStoreDoes(String version) throws IOException {
    SqlFunctions functions = over(Vectors.GOLDEN.resolve(version + "/store.delimited"), "false");
    for (Case vector : Vectors.cases("store.json", version)) {
      for (int i = 0; i < Vectors.ITEMS.size(); i++) {
        Boolean answer = functions.lookup(vector.user(), Vectors.ITEMS.get(i).asBytes());
        assertEquals(vector.answers().charAt(i) == '1', answer);
      }
    }
    assertEquals(version.equals("v3"), functions.lookup("nobody", "apple") != null);
  }

  @Test
  void takesAUserOfAnyTypeAndGivesNullForWhatIsMissing() throws IOException {
    SqlFunctions functions = over(POOLED, "true");
    for (int item = 0; item < 200; item++) {
      Boolean answer = functions.lookup("42", item);
      for (Object user : new Object[] {42, 42.0, " 42 ", " 42".getBytes(UTF_8)}) {
        assertEquals(answer, functions.lookup(user, item));
        assertEquals(answer, functions.lookupEstimate(user, item) > 0);
      }
    }
    for (Object missing : new Object[] {null, " ", Double.NaN}) {
      assertNull(functions.lookup(missing, "apple"));
      assertNull(functions.lookupEstimate("42", missing));
    }
    assertRefused("UTF-8", () -> functions.lookup(new byte[] {-1}, "apple"));
  }

  @Test
  void loadsOnceAndFollowsAFileThatIsReplaced(@TempDir Path folder) throws Exception {
    Path file = Files.copy(POOLED, folder.resolve("export"));
    MasterKey key = Vectors.STORED.get(0).masterKey();
    Export first = SharedExport.current(file.toString(), key, "");
    assertSame(first, SharedExport.current(file.toString(), key, ""));

    SqlFunctions running = over(file, "true");
    assertNotNull(running.lookup("nobody", "apple"));
    Files.copy(Vectors.EXPORT, file, REPLACE_EXISTING);
    assertNull(over(file, "true").lookup("nobody", "apple"));
    Thread.sleep(1100);
    assertNull(running.lookup("nobody", "apple"));
  }

  @Test
  void refusesAnExportThatIsUnnamedAbsentOrUnderAnotherKey() throws IOException {
    assertRefused("set x.export", () -> functions(Map.of()).lookup(null, null));
    assertRefused("every worker", () -> over(Path.of("s3://bucket/export"), "").lookup(1, 1));
    assertRefused("is a directory", () -> over(Vectors.GOLDEN, "").lookup(1, 1));
    assertNotNull(over(POOLED, "").lookup(1, 1));
    SqlFunctions keyless = functions(Map.of("x.export", POOLED.toString()));
    assertRefused("none was given", () -> keyless.lookup(1, 1));
  }

  private static SqlFunctions over(Path export, String trim) throws RefusedException {
    // The build sets the variable.
    return functions(
        Map.of("x.export", export.toString(), "x.key_env", "DPSET_TEST_KEY", "x.trim", trim));
  }

  private static SqlFunctions functions(Map<String, String> settings) throws RefusedException {
    return new SqlFunctions(SqlFunctions.Settings.of("x.", settings::get));
  }

  private static void assertRefused(String cause, Executable call) {
    String message = assertThrows(RefusedException.class, call).getMessage();
    assertTrue(message.contains(cause), message);
  }
}
