package dpset;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import dpset.Vectors.Case;
import java.io.IOException;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.Optional;
import java.util.logging.Logger;
import org.junit.jupiter.api.Test;

class Base64TextTest {
  private static final Case BAND = Vectors.RECORDS.get(0);

  private static String wrapped(byte[] bytes, int width, String end) {
    return Base64.getEncoder().encodeToString(bytes).replaceAll(".{1," + width + "}", "$0" + end);
  }

  @Test
  void takesARecordAsDatabasesAndShellToolsPrintIt() throws IOException {
    byte[] record = BAND.encoding();
    List<String> printed =
        List.of(
            wrapped(record, 76, "\n"), // base64, and the functions of MySQL and PostgreSQL
            wrapped(record, 64, "\n"), // openssl
            wrapped(record, 76, "\r\n"), // MIME, as in Spark
            wrapped(record, 76, "\\\\n"), // mysql --batch, and PostgreSQL's COPY
            "\ufeff " + wrapped(record, 76, "") + "  \n", // a padded column
            Base64.getUrlEncoder().withoutPadding().encodeToString(record));
    for (String text : printed) {
      assertEquals(BAND.answers(), Vectors.answers(PrivateSet.parseBase64(text, BAND.masterKey())));
    }
  }

  @Test
  void refusesOtherText() {
    for (String text : List.of("not base64!", "a", "YQ==YQ==", "\\x0801")) {
      var refusal = assertThrows(RefusedException.class, () -> SqlFunctions.bytesOf(text));
      assertTrue(refusal.getMessage().contains("not base64"), text);
    }
  }

  @Test
  void takesAnExportAndWarnsOfAnEmptyOne() throws IOException {
    List<String> warnings = new ArrayList<>();
    Logger log = Logger.getLogger("dpset");
    log.setFilter(entry -> !warnings.add(entry.getMessage()));
    MasterKey key = Vectors.cases("store.json", "v3").get(0).masterKey();
    byte[] golden = Files.readAllBytes(Vectors.GOLDEN.resolve("v3/store.delimited"));
    Export export = Export.parseBase64(wrapped(golden, 76, "\n"), key, Ids.EXACT);
    assertTrue(export.contains("anyone", "apple").isPresent());
    assertEquals(List.of(), warnings);

    assertEquals(Optional.empty(), Export.parseBase64("\n", key, Ids.EXACT).contains("42", "a"));
    assertTrue(warnings.get(0).contains("the export is empty"));
  }
}
