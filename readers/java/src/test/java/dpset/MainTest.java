package dpset;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.stream.Collectors.joining;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class MainTest {
  private static final String KEY = Vectors.STORED.get(0).key();

  private final ByteArrayOutputStream out = new ByteArrayOutputStream();
  private final ByteArrayOutputStream err = new ByteArrayOutputStream();
  private Path queries;
  private Path key;

  @BeforeEach
  void writeFiles(@TempDir Path folder) throws IOException {
    queries = Files.writeString(folder.resolve("queries"), "42\tsecret\n");
    key = Files.writeString(folder.resolve("key"), KEY.toUpperCase(Locale.ROOT) + "\r\n");
  }

  @Test
  void answersEachLineOfAFileFromWindows() throws IOException {
    StringBuilder lines = new StringBuilder("\uFEFF");
    List<String> expected = new ArrayList<>();
    for (Vectors.Case vector : Vectors.STORED) {
      for (int i : new int[] {0, 1, 2, 6}) {
        lines.append(vector.user() + "\t" + Vectors.ITEMS.get(i).text() + "\r\n");
        expected.add(String.valueOf(vector.answers().charAt(i) == '1'));
      }
    }
    Files.writeString(queries, lines + "nobody\tapple");
    expected.add("unknown");
    assertEquals(0, run(Vectors.EXPORT, queries, key));
    assertEquals(expected, out.toString().lines().toList());
  }

  @Test
  void warnsOfAnEmptyExport() throws IOException {
    assertEquals(0, run(Files.createFile(queries.resolveSibling("empty")), queries, key));
    assertEquals("unknown", out.toString().strip());
    assertTrue(err.toString().startsWith("warning: the export is empty"), err.toString());
  }

  @Test
  void trimsOnRequest() throws IOException {
    List<String> plain = answers("42\t%d\n");
    assertEquals("", err.toString());
    assertEquals(plain, answers("\u00a0 42\u3000\t\ufeff%d \n", "--trim"));
    assertEquals("", err.toString());
    // The export has a record for the empty user, which a trimmed store cannot have.
    assertEquals(Set.of("unknown"), Set.copyOf(answers(" \t%d\n42\t \n", "--trim")));
  }

  @Test
  void warnsOnceOfSpacesUnlessToldWhatToDo() throws IOException {
    List<String> exact = answers("42\tsecret\n42\tsecret%d \n", "--exact");
    assertEquals("", err.toString());
    assertEquals(exact, answers("42\tsecret\n42\tsecret%d \n"));
    String warning = err.toString();
    assertEquals(1, warning.lines().count());
    assertTrue(warning.contains("line 2") && warning.contains("--trim"), warning);
    assertFalse(warning.contains("secr"), warning);
    assertNotEquals(exact, answers("42\tsecret\n42\tsecret%d \n", "--trim"));
  }

  @Test
  void refusesBadQueries() throws IOException {
    Files.writeString(queries, "42\tapple\n42,secret\n");
    assertFails("line 2", Vectors.EXPORT, queries, key);
    Files.writeString(queries, "42\tsecr\u00e9t\n", ISO_8859_1);
    assertFails("not UTF-8", Vectors.EXPORT, queries, key);
    assertFails("absent is missing", Vectors.EXPORT, "absent", key);
  }

  @Test
  void refusesBadKeys() throws IOException {
    assertFails("but none was given", Vectors.EXPORT, queries);
    assertFails("KEY_FILE cannot be read", Vectors.EXPORT, queries, KEY);
    Files.writeString(key, KEY + "0");
    assertFails("64 hex digits", Vectors.EXPORT, queries, key);
  }

  @Test
  void refusesAStore() {
    assertFails("dpset export", Vectors.GOLDEN.resolve("v1/store"), queries, key);
  }

  @Test
  void showsItsUsage() {
    assertEquals(2, run("--help"));
    assertTrue(err.toString().startsWith("usage:"));
    assertEquals(2, run("--trim", "--exact", Vectors.EXPORT, queries, key));
    assertEquals(2, run("--trimm", Vectors.EXPORT, queries));
  }

  /** The answers to 300 copies of some lines, each with its number filled in. */
  private List<String> answers(String lines, String... flags) throws IOException {
    Stream<String> copies = IntStream.range(0, 300).mapToObj(lines::formatted);
    Files.writeString(queries, copies.collect(joining()));
    out.reset();
    err.reset();
    Stream<Path> files = Stream.of(Vectors.EXPORT, queries, key);
    assertEquals(0, run(Stream.concat(Stream.of(flags), files).toArray()));
    return out.toString().lines().toList();
  }

  private void assertFails(String cause, Object... args) {
    err.reset();
    assertEquals(1, run(args));
    String message = err.toString();
    assertTrue(message.contains(cause), message);
    assertFalse(message.contains("secr") || message.contains(KEY), message);
  }

  private int run(Object... args) {
    String[] words = List.of(args).stream().map(String::valueOf).toArray(String[]::new);
    return Main.run(words, new PrintStream(out), new PrintStream(err));
  }
}
