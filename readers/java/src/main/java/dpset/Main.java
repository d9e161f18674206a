package dpset;

import java.io.BufferedOutputStream;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.charset.CharacterCodingException;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** Answers a file of queries from an export. */
final class Main {
  private static final String USAGE =
      """
      usage: java -jar dpset-query.jar [--trim | --exact] EXPORT QUERIES [KEY_FILE]

      EXPORT is from `dpset export --format delimited`. QUERIES is UTF-8, and each of its lines is a
      user, a tab and an item. Prints a line for each: true, false, or unknown for a user with no
      record. An export does not say how its store's ids were cleaned, so give one of:

        --trim   takes the spaces off both ids, as `dpset encode` does by default; a query with an
                 id that is then empty is unknown
        --exact  takes ids as they are; so does giving neither, which warns of spaces around them""";
  private static final String SPACES_WARNING =
      "warning: %s, line %d: an id has spaces around it, and ids are taken exactly. If the store's "
          + "ids were trimmed, such answers are wrong: give --trim. Otherwise give --exact.%n";

  private Main() {}

  public static void main(String[] args) {
    System.exit(run(args, System.out, System.err));
  }

  /** Returns the exit status. */
  static int run(String[] args, PrintStream out, PrintStream err) {
    List<String> files = new ArrayList<>(List.of(args));
    boolean trim = files.removeIf("--trim"::equals);
    boolean exact = files.removeIf("--exact"::equals);
    boolean unknownFlag = files.stream().anyMatch(file -> file.startsWith("--"));
    if ((trim && exact) || unknownFlag || files.size() < 2 || files.size() > 3) {
      err.println(USAGE);
      return 2;
    }
    try {
      MasterKey key = files.size() == 3 ? MasterKey.read(files.get(2), "KEY_FILE") : MasterKey.NONE;
      Ids ids = trim ? Ids.TRIMMED : Ids.EXACT;
      Export export =
          Export.read(Path.of(files.get(0)), key, ids, text -> err.println("warning: " + text));
      Path queries = Path.of(files.get(1));
      long firstWithSpaces = answer(export, queries, out);
      if (firstWithSpaces > 0 && !trim && !exact) {
        err.printf(SPACES_WARNING, queries, firstWithSpaces);
      }
      return 0;
    } catch (NoSuchFileException | AccessDeniedException e) {
      err.println("error: " + e.getFile() + " is missing or may not be read");
    } catch (IOException e) {
      err.println("error: " + e.getMessage());
    }
    return 1;
  }

  /** Returns the first line that has spaces around an id, or 0. */
  private static long answer(Export export, Path queries, PrintStream out) throws IOException {
    long firstWithSpaces = 0;
    PrintStream answers = new PrintStream(new BufferedOutputStream(out));
    try (BufferedReader lines = Files.newBufferedReader(queries)) {
      skipByteOrderMark(lines);
      long number = 1;
      for (String line; (line = lines.readLine()) != null; number++) {
        String[] ids = line.split("\t", -1);
        if (ids.length != 2) {
          throw new IOException(queries + ", line " + number + ": expected user, tab, item");
        }
        if (firstWithSpaces == 0 && (Ids.hasSpacesAround(ids[0]) || Ids.hasSpacesAround(ids[1]))) {
          firstWithSpaces = number;
        }
        answers.println(export.contains(ids[0], ids[1]).map(String::valueOf).orElse("unknown"));
      }
    } catch (CharacterCodingException e) {
      throw new IOException(queries + " is not UTF-8; convert it");
    } finally {
      answers.flush();
    }
    if (out.checkError()) {
      throw new IOException("the answers could not all be written");
    }
    return firstWithSpaces;
  }

  private static void skipByteOrderMark(BufferedReader lines) throws IOException {
    lines.mark(1);
    if (lines.read() != '\uFEFF') {
      lines.reset();
    }
  }
}
