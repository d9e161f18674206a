package dpset;

import java.io.IOException;

/** A record or key that would give wrong answers. The message holds no item and no key. */
public final class RefusedException extends IOException {
  private static final long serialVersionUID = 1;

  RefusedException(String message) {
    super(message);
  }
}
