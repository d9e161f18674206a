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
import java.util.Map;

/** Answers a file of queries from an export. */
final class Main {
  private static final String USAGE =
      """
      usage: java -jar dpset-query.jar EXPORT QUERIES [KEY_FILE]

      EXPORT is from `dpset export --format delimited`. QUERIES is UTF-8, and each of its lines is a
      user, a tab and an item, taken exactly. Prints a line for each: true, false, or unknown for a
      user with no record.""";

  private Main() {}

  public static void main(String[] args) {
    System.exit(run(args, System.out, System.err));
  }

  /** Returns the exit status. */
  static int run(String[] args, PrintStream out, PrintStream err) {
    if (args.length < 2 || args.length > 3) {
      err.println(USAGE);
      return 2;
    }
    try {
      MasterKey key = args.length == 3 ? readKey(Path.of(args[2])) : MasterKey.NONE;
      answer(PrivateSet.readExport(Path.of(args[0]), key), Path.of(args[1]), out);
      return 0;
    } catch (NoSuchFileException | AccessDeniedException e) {
      err.println("error: " + e.getFile() + " is missing or may not be read");
    } catch (IOException e) {
      err.println("error: " + e.getMessage());
    }
    return 1;
  }

  private static MasterKey readKey(Path file) throws IOException {
    try {
      return MasterKey.read(file);
    } catch (RefusedException e) {
      throw e;
    } catch (IOException e) {
      // The name stays out of the message, since someone may have given the key in its place.
      throw new IOException("KEY_FILE cannot be read; give the path of a file from `dpset keygen`");
    }
  }

  private static void answer(Map<String, PrivateSet> sets, Path queries, PrintStream out)
      throws IOException {
    PrintStream answers = new PrintStream(new BufferedOutputStream(out));
    try (BufferedReader lines = Files.newBufferedReader(queries)) {
      skipByteOrderMark(lines);
      long number = 1;
      for (String line; (line = lines.readLine()) != null; number++) {
        String[] ids = line.split("\t", -1);
        if (ids.length != 2) {
          throw new IOException(queries + ", line " + number + ": expected user, tab, item");
        }
        PrivateSet set = sets.get(ids[0]);
        answers.println(set == null ? "unknown" : set.contains(ids[1]));
      }
    } catch (CharacterCodingException e) {
      throw new IOException(queries + " is not UTF-8; convert it");
    } finally {
      answers.flush();
    }
    if (out.checkError()) {
      throw new IOException("the answers could not all be written");
    }
  }

  private static void skipByteOrderMark(BufferedReader lines) throws IOException {
    lines.mark(1);
    if (lines.read() != '\uFEFF') {
      lines.reset();
    }
  }
}
