package dpset;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import dpset.proto.SetEncoding;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The golden files that protos/README.md describes. */
final class Vectors {
  static final Path GOLDEN = Path.of(System.getProperty("vectors"));
  static final Path EXPORT = GOLDEN.resolve("v1/store.delimited");
  // All folders ask the same queries.
  static final List<Item> ITEMS = load(Item[].class, "v1/items.json");
  static final List<Case> RECORDS = cases("records.json", "v1", "v2", "wire");
  static final List<Case> REFUSED = cases("refused.json", "v1", "v2", "wire");
  static final List<Case> STORED = load(Case[].class, "v1/store.json");

  private Vectors() {}

  record Item(String text, String integer, String bytes) {
    byte[] asBytes() {
      if (bytes != null) {
        return HexFormat.of().parseHex(bytes);
      }
      return (text != null ? text : integer).getBytes(UTF_8);
    }

    boolean isIn(PrivateSet set) {
      if (integer != null) {
        return set.contains(Long.parseLong(integer));
      }
      return text != null ? set.contains(text) : set.contains(asBytes());
    }
  }

  /** A row of any of the files of records. What a file does not have is null. */
  record Case(
      String name,
      String user,
      String key,
      String record,
      String answers,
      List<Long> readings,
      String reason) {
    MasterKey masterKey() throws IOException {
      return key == null ? MasterKey.NONE : MasterKey.parse(key);
    }

    SetEncoding message() throws IOException {
      return SetEncoding.parseFrom(encoding());
    }

    byte[] encoding() {
      return HexFormat.of().parseHex(record);
    }

    PrivateSet open() throws IOException {
      return PrivateSet.parse(encoding(), masterKey());
    }

    /** What the message of its refusal must hold. protos/README.md explains the exceptions. */
    String expectedFault() {
      boolean madeEarlier = reason.equals("version") && name.matches("version [23](, checked .*)?");
      return madeEarlier ? "checksum" : reason;
    }

    @Override
    public String toString() {
      return name;
    }
  }

  static String answers(PrivateSet set) {
    return ITEMS.stream().map(item -> item.isIn(set) ? "1" : "0").collect(Collectors.joining());
  }

  static Case named(String name) {
    return RECORDS.stream().filter(vector -> vector.name().equals(name)).findFirst().orElseThrow();
  }

  static List<Case> cases(String file, String... folders) {
    return load(Case[].class, Stream.of(folders).map(f -> f + "/" + file).toArray(String[]::new));
  }

  static <T> List<T> load(Class<T[]> type, String... names) {
    List<T> rows = new ArrayList<>();
    for (String name : names) {
      try {
        rows.addAll(List.of(new Gson().fromJson(Files.readString(GOLDEN.resolve(name)), type)));
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
    return rows;
  }
}
