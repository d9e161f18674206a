package dpset;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * An export that all tasks of a process share. It is loaded once, and again when its file changes.
 * Its ids are taken exactly.
 */
final class SharedExport {
  private record Loaded(List<Object> version, Export export) {}

  // Guarded by the class, so that tasks which start together wait for one load.
  private static final Map<Path, Loaded> LOADED = new HashMap<>();

  private SharedExport() {}

  /** The export that is in the file now. The setting's name is for messages. */
  static synchronized Export current(String file, MasterKey key, String setting)
      throws RefusedException {
    try {
      Path path = Path.of(file).toAbsolutePath();
      BasicFileAttributes facts = Files.readAttributes(path, BasicFileAttributes.class);
      List<Object> version =
          Arrays.asList(facts.fileKey(), facts.lastModifiedTime(), facts.size(), key.id());
      if (!LOADED.containsKey(path) || !LOADED.get(path).version().equals(version)) {
        LOADED.remove(path); // The old one may be large.
        LOADED.put(path, new Loaded(version, Export.read(path, key, Ids.EXACT)));
      }
      return LOADED.get(path).export();
    } catch (RefusedException e) {
      throw e;
    } catch (IOException | InvalidPathException e) {
      throw new RefusedException(
          ("%s cannot be read at %s; copy the file from `dpset export --format delimited` to that "
                  + "local path on every worker")
              .formatted(setting, file));
    }
  }
}
