package dpset;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.protobuf.ByteString;
import dpset.Vectors.Case;
import dpset.proto.SetEncoding;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.FieldSource;

class PrivateSetTest {
  @TempDir Path folder;

  @ParameterizedTest
  @FieldSource("dpset.Vectors#RECORDS")
  void answersEachVector(Case vector) throws IOException {
    PrivateSet set = vector.open();
    List<Long> readings = Vectors.ITEMS.stream().map(item -> set.reading(item.asBytes())).toList();
    assertEquals(vector.readings(), readings);
    assertEquals(vector.answers(), Vectors.answers(set));
  }

  @ParameterizedTest
  @FieldSource("dpset.Vectors#REFUSED")
  void refusesEachBadVectorForItsReason(Case vector) {
    String message = assertThrows(RefusedException.class, vector::open).getMessage();
    assertTrue(message.contains(vector.expectedFault()), message);
  }

  @Test
  void takesAMessageThatProtobufHasParsed() throws IOException {
    for (Case vector : Vectors.cases("records.json", "v1", "v2")) {
      PrivateSet set = new PrivateSet(vector.message(), vector.masterKey());
      assertEquals(vector.answers(), Vectors.answers(set));
    }
    for (Case vector : Vectors.cases("refused.json", "v1", "v2")) {
      assertThrows(IOException.class, () -> new PrivateSet(vector.message(), vector.masterKey()));
    }
  }

  @Test
  void hasNoMissingItem() throws IOException {
    PrivateSet set = Vectors.RECORDS.get(0).open();
    assertTrue(set.contains(""));
    assertFalse(set.contains(Ids.TRIMMED.clean(" ")));
    Export export = Export.read(Vectors.EXPORT, Vectors.STORED.get(0).masterKey(), Ids.TRIMMED);
    assertEquals(Optional.empty(), export.contains("42", null));
    assertEquals(Optional.empty(), export.contains(null, "apple"));
  }

  @Test
  void answersOnlyForItsOwnUser() throws IOException {
    PrivateSet set = Vectors.RECORDS.get(0).open();
    assertEquals(Vectors.answers(set), Vectors.answers(set.forUser("ada")));
    assertThrows(IllegalArgumentException.class, () -> set.forUser("bob"));
  }

  @Test
  void takesAtMost2To24Coefficients() throws IOException {
    assertEquals(5 << 24, polynomialOf(1 << 24).record().getSolution().size());
    assertThrows(RefusedException.class, () -> polynomialOf((1 << 24) + 1));
  }

  @Test
  void refusesTextThatHasNoUtf8() throws IOException {
    PrivateSet set = Vectors.RECORDS.get(0).open();
    assertThrows(IllegalArgumentException.class, () -> set.contains("a\ud83e"));
  }

  @Test
  void readsTheGoldenExport() throws IOException {
    Map<String, PrivateSet> sets = read(Vectors.EXPORT);
    assertEquals(Vectors.STORED.stream().map(Case::user).toList(), List.copyOf(sets.keySet()));
    for (Case vector : Vectors.STORED) {
      assertEquals(vector.answers(), Vectors.answers(sets.get(vector.user())));
    }
    // As the store's manifest has them.
    assertEquals(0.05078125, sets.get("42").falsePositiveRate());
    assertEquals(0.11920292202291426, sets.get("").falsePositiveRate());
  }

  @Test
  void readsBothVersionsFromOneExport() throws IOException {
    List<Case> stored = Vectors.load(Case[].class, "v2/store.json");
    Path export = Vectors.GOLDEN.resolve("v2/store.delimited");
    Map<String, PrivateSet> sets = PrivateSet.readExport(export, stored.get(0).masterKey());
    assertEquals(stored.stream().map(Case::user).toList(), List.copyOf(sets.keySet()));
    assertEquals(2, sets.values().stream().map(s -> s.record().getVersion()).distinct().count());
    for (Case vector : stored) {
      assertEquals(vector.answers(), Vectors.answers(sets.get(vector.user())));
    }
  }

  @Test
  void refusesAnExportThatIsCutInsideARecord() throws IOException {
    byte[] whole = Files.readAllBytes(Vectors.EXPORT);
    int end = 2 + read(Vectors.EXPORT).get("").record().getSerializedSize();
    assertEquals(0, read(file(new byte[0])).size());
    assertEquals(1, read(file(Arrays.copyOf(whole, end))).size());
    for (int length = 1; length < end; length++) {
      Path cut = file(Arrays.copyOf(whole, length));
      assertThrows(RefusedException.class, () -> read(cut));
    }
  }

  @Test
  void refusesTwoRecordsOfOneUser() throws IOException {
    byte[] whole = Files.readAllBytes(Vectors.EXPORT);
    Path twice = Files.write(file(whole), whole, StandardOpenOption.APPEND);
    String message = assertThrows(RefusedException.class, () -> read(twice)).getMessage();
    assertTrue(message.contains("record " + (Vectors.STORED.size() + 1) + ": its user"), message);
  }

  @Test
  void saysThatATfRecordFileIsNotDelimited() {
    Path other = Vectors.GOLDEN.resolve("v1/store.tfrecord");
    String message = assertThrows(RefusedException.class, () -> read(other)).getMessage();
    assertTrue(message.contains("not a delimited export"), message);
  }

  private static PrivateSet polynomialOf(int coefficients) throws RefusedException {
    SetEncoding.Builder record =
        SetEncoding.newBuilder()
            .setVersion(1)
            .setMechanism(SetEncoding.Mechanism.VANDERMONDE)
            .setAccept(1)
            .setSolution(ByteString.copyFrom(new byte[5 * coefficients]));
    record.setChecksum(Checks.checksum(record.build()));
    return new PrivateSet(record.build(), MasterKey.NONE);
  }

  private static Map<String, PrivateSet> read(Path export) throws IOException {
    return PrivateSet.readExport(export, Vectors.STORED.get(0).masterKey());
  }

  private Path file(byte[] data) throws IOException {
    return Files.write(folder.resolve("export"), data);
  }
}
