// Makes one record per period, and saves it before anyone sees it. A second would spend ε again.
//
// A reporter has a single slot in its storage, found by its name alone. Were it found by the user,
// the key or a period that the server names, the server could ask for fresh noise at will.
import { fromUtf8, toBase64 } from "../bytes.mjs";
import { encode } from "./encode.mjs";
import { indexedDbStorage } from "./indexed-db.mjs";
import { checkedEpsilon, checkedOptions, checkedUser } from "./inputs.mjs";
import { currentPeriod } from "./periods.mjs";

// Reports take turns, so that a storage which only this program uses needs no lock.
let queue = Promise.resolve();

function inTurn(work) {
  const result = queue.then(work);
  queue = result.catch(() => {});
  return result;
}

/** Returns what a slot's text holds, or null if the text is damaged. */
function parseSlot(text) {
  try {
    const { user, period, encoding } = JSON.parse(text);
    return /^\d{4}-\d\d-\d\d$/.test(period) ? { user, period, encoding } : null;
  } catch {
    return null;
  }
}

/** Returns the text that the slot must hold in this period, given the text that it holds now. */
function nextSlot(text, period, makeUpload) {
  if (text !== undefined && text !== null) {
    const saved = parseSlot(text);
    // The lost record may have been this period's, so this period gets no other.
    if (!saved) return JSON.stringify({ period });
    // A clock that is set back does not reopen a period.
    if (saved.period >= period) return text;
  }
  return JSON.stringify(makeUpload());
}

export class Reporter {
  constructor(options) {
    checkedOptions(options, ["epsilon", "period", "timeZone", "name", "storage"]);
    const { period, timeZone = "UTC", name = "default", storage = indexedDbStorage } = options;
    currentPeriod(period, timeZone); // Refuses either now, rather than at the first report.
    if (typeof name !== "string") throw new TypeError("name must be text");
    if (typeof storage?.update !== "function") {
      throw new TypeError("a storage needs the method update(name, change); see encoder.d.ts");
    }
    const epsilon = checkedEpsilon(options.epsilon);
    this.settings = Object.freeze({ epsilon, length: period, timeZone, name, storage });
  }

  report(items, options) {
    const { epsilon, length, timeZone, name, storage } = this.settings;
    return inTurn(async () => {
      const { user, userKey } = checkedOptions(options, ["user", "userKey"]);
      const userText = fromUtf8(checkedUser(user));
      const period = currentPeriod(length, timeZone);
      // A storage may run a change again after a conflict, and an iterator can be read only once.
      let encoding;
      const makeUpload = () => {
        encoding ??= toBase64(encode(items, { epsilon, user, userKey }));
        return { user: userText, period, encoding };
      };
      await storage.update(name, (text) => nextSlot(text, period, makeUpload));

      // Only what is read back is handed out, so a storage that does not save sends nothing.
      let saved;
      await storage.update(name, (text) => {
        saved = parseSlot(text);
        if (!(saved?.period >= period)) throw new Error("the storage did not keep the record");
        return text;
      });
      if (!saved?.encoding) {
        throw new Error("the saved record is lost or damaged, so this period has no report");
      }
      return saved;
    });
  }
}
