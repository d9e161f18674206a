package dpset;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dpset.Vectors.Case;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.FieldSource;

class PoolsTest {
  static final List<Case> RECORDS = Vectors.cases("records.json", "v3");
  static final List<Case> REFUSED = Vectors.cases("refused.json", "v3");
  private static final List<Case> STORED = Vectors.cases("store.json", "v3");
  private static final Path EXPORT = Vectors.GOLDEN.resolve("v3/store.delimited");

  @ParameterizedTest
  @FieldSource("RECORDS")
  void answersEachVectorForItsUser(Case vector) throws IOException {
    PrivateSet set = vector.open().forUser(vector.user());
    List<Long> readings = Vectors.ITEMS.stream().map(item -> set.reading(item.asBytes())).toList();
    assertEquals(vector.readings(), readings);
    assertEquals(vector.answers(), Vectors.answers(set));
  }

  @ParameterizedTest
  @FieldSource("REFUSED")
  void refusesEachBadVectorForItsReason(Case vector) {
    if (vector.reason().equals("pool")) {
      Executable ask = () -> vector.open().forUser(vector.user());
      assertFails(IllegalArgumentException.class, "another pool", ask);
    } else {
      assertFails(RefusedException.class, vector.reason(), vector::open);
    }
  }

  @Test
  void givesNoAnswerWithoutAUser() throws IOException {
    Case open = RECORDS.stream().filter(vector -> vector.key() == null).findFirst().orElseThrow();
    assertFails(IllegalStateException.class, "pooled", () -> open.open().contains("apple"));
    SqlFunctions functions = new SqlFunctions(SqlFunctions.Settings.of("", name -> null));
    assertFails(RefusedException.class, "pooled", () -> functions.contains(open.encoding(), "a"));
    assertFails(RefusedException.class, "pooled", () -> PrivateSet.readExport(EXPORT, key()));
  }

  @Test
  void readsTheGoldenExport() throws IOException {
    Export export = Export.read(EXPORT, key(), Ids.EXACT);
    for (Case vector : STORED) {
      for (int i = 0; i < Vectors.ITEMS.size(); i++) {
        String text = Vectors.ITEMS.get(i).text();
        if (text != null) {
          Optional<Boolean> expected = Optional.of(vector.answers().charAt(i) == '1');
          assertEquals(expected, export.contains(vector.user(), text));
        }
      }
    }
  }

  @Test
  void refusesAnExportThatLacksAPoolOrHasOtherRecords() {
    assertFails(RefusedException.class, "lacks some of its 7", () -> read("incomplete.delimited"));
    assertFails(RefusedException.class, "pools differ", () -> read("mixed.delimited"));
  }

  private static Export read(String name) throws IOException {
    return Export.read(EXPORT.resolveSibling(name), key(), Ids.EXACT);
  }

  private static MasterKey key() throws IOException {
    return STORED.get(0).masterKey();
  }

  private static void assertFails(Class<? extends Exception> kind, String cause, Executable call) {
    String message = assertThrows(kind, call).getMessage();
    assertTrue(message.contains(cause), message);
  }
}
