package dpset;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dpset.Vectors.Case;
import java.io.IOException;
import java.math.BigDecimal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.LocalDate;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.IntFunction;
import java.util.logging.Logger;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.api.io.TempDir;

class SqlFunctionsTest {
  private static final Case BAND = Vectors.RECORDS.get(0);
  private static final byte[] RECORD = BAND.encoding();
  private static final Logger LOG = Logger.getLogger("dpset");

  private final List<String> warnings = new ArrayList<>();
  private String keyFile;

  @BeforeEach
  void setUp(@TempDir Path folder) throws IOException {
    keyFile = Files.writeString(folder.resolve("key"), BAND.key()).toString();
    LOG.setFilter(entry -> !warnings.add(entry.getMessage()));
  }

  @Test
  void followsTheRecordOfEachRow() throws IOException {
    SqlFunctions functions = functions("false");
    for (Case vector : Vectors.cases("records.json", "v1", "v2")) {
      if (BAND.key().equals(vector.key())) {
        for (int i = 0; i < Vectors.ITEMS.size(); i++) {
          Boolean answer = functions.contains(vector.encoding(), Vectors.ITEMS.get(i).asBytes());
          assertEquals(vector.answers().charAt(i) == '1', answer);
        }
      }
    }
  }

  @Test
  void noticesDamageInAnArrayThatIsReused() throws IOException {
    SqlFunctions functions = functions("true");
    byte[] reused = RECORD.clone();
    assertTrue(functions.contains(reused, "apple"));
    reused[50] ^= 1;
    assertRefused("checksum", () -> functions.contains(reused, "apple"));
    assertRefused("checksum", () -> functions.contains(reused, "apple"));
  }

  @Test
  void givesNullForWhatIsMissing() throws IOException {
    SqlFunctions functions = functions("true");
    assertNull(functions.contains(null, "apple"));
    for (Object item : new Object[] {null, "", " \t", new byte[0], Double.NaN}) {
      assertNull(functions.contains(RECORD, item));
      assertNull(functions.estimate(RECORD, item));
    }
    assertTrue(functions("false").contains(RECORD, ""));
  }

  @Test
  void takesAWholeNumberOfAnyTypeAsItsText() throws IOException {
    SqlFunctions functions = functions("true");
    List<Boolean> expected = answers(functions, String::valueOf);
    assertEquals(expected, answers(functions, i -> i));
    assertEquals(expected, answers(functions, i -> (long) i));
    assertEquals(expected, answers(functions, i -> (double) i));
    assertEquals(expected, answers(functions, i -> new BigDecimal(i + ".00")));
    for (Object item : List.of(0.5, 0x1p53, 0x1p24f, 1 / 0.0, new BigDecimal("1.5"))) {
      assertRefused("fraction", () -> functions.contains(RECORD, item));
    }
    assertRefused("not LocalDate", () -> functions.contains(RECORD, LocalDate.EPOCH));
  }

  @Test
  void trimsOnRequestAndWarnsOnceUnlessTold() throws IOException {
    List<Boolean> plain = answers(functions(""), i -> "secret" + i);
    List<Boolean> exact = answers(functions("false"), i -> " secret" + i);
    assertEquals(plain, answers(functions("TRUE"), i -> " secret" + i));
    assertNotEquals(plain, exact);
    assertEquals(List.of(), warnings);
    assertEquals(exact, answers(functions(""), i -> " secret" + i));
    assertEquals(exact, answers(functions("true"), i -> (" secret" + i).getBytes(UTF_8)));
    assertEquals(2, warnings.size());
    assertTrue(warnings.get(0).contains("set x.trim to true"), warnings.get(0));
    assertTrue(warnings.get(1).contains("bytes"), warnings.get(1));
    assertFalse(warnings.toString().contains("secret"));
  }

  @Test
  void debiasesAnAnswer() throws IOException {
    double signal = 1 - 0.125 - 0.043564349;
    SqlFunctions functions = functions("true");
    assertEquals(0.875 / signal, functions.estimate(RECORD, "apple"), 1e-8);
    byte[] absent = Vectors.ITEMS.get(BAND.answers().indexOf('0')).asBytes();
    assertEquals(-0.125 / signal, functions("false").estimate(RECORD, absent), 1e-8);
    assertEquals(List.of(), warnings);
    functions.estimate(Vectors.cases("records.json", "v2").get(0).encoding(), "apple");
    assertTrue(warnings.get(0).contains("too low"));
    Case trivial = Vectors.named("trivial, small, keyed");
    assertRefused("coin toss", () -> functions.estimate(trivial.encoding(), "apple"));
  }

  @Test
  void takesTheKeyFromAVariable() throws IOException {
    // The build sets it.
    assertTrue(functions(Map.of("x.key_env", "DPSET_TEST_KEY")).contains(RECORD, "apple"));
  }

  @Test
  void refusesBadSettingsWithoutQuotingAKey() {
    assertRefused("none was given", () -> functions(Map.of()).contains(RECORD, "apple"));
    assertRefused("x.key_file cannot be read", () -> functions(Map.of("x.key_file", BAND.key())));
    assertRefused("x.key_env must name", () -> functions(Map.of("x.key_env", BAND.key())));
    assertRefused("not both", () -> functions(Map.of("x.key_file", keyFile, "x.key_env", "K")));
    assertRefused("true or false", () -> functions("yes"));
  }

  private SqlFunctions functions(String trim) throws RefusedException {
    return functions(Map.of("x.key_file", keyFile, "x.trim", trim));
  }

  private static SqlFunctions functions(Map<String, String> settings) throws RefusedException {
    return new SqlFunctions(SqlFunctions.Settings.of("x.", settings::get));
  }

  private static List<Boolean> answers(SqlFunctions functions, IntFunction<Object> item)
      throws RefusedException {
    List<Boolean> answers = new ArrayList<>();
    for (int i = -100; i < 100; i++) {
      answers.add(functions.contains(RECORD, item.apply(i)));
    }
    return answers;
  }

  private static void assertRefused(String cause, Executable call) {
    String message = assertThrows(RefusedException.class, call).getMessage();
    assertTrue(message.contains(cause), message);
    assertFalse(message.contains(BAND.key()), message);
  }
}
