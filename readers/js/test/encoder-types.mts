// Only compiled: the declarations must take these calls, and refuse those that are marked.
import { encode, Reporter, type Upload } from "dpset-reader/encoder";
import { encode as copied } from "../encoder.mjs";

const record: Uint8Array = encode(new Set(["a", 1, 2n, null]), { epsilon: 3, user: 7 });
copied([record], { epsilon: 3, user: "ada", userKey: null });
const storage = { update: async (name: string, change: (saved: null) => string) => change(null) };
const reporter = new Reporter({ epsilon: 3, period: "week", timeZone: "UTC", storage });
const upload: Upload = await reporter.report([], { user: "ada" });
// @ts-expect-error Text is one item, and no collection of them.
encode("abc", { epsilon: 3, user: "ada" });
// @ts-expect-error A device never holds the master key.
encode([], { epsilon: 3, user: "ada", key: "" });
// @ts-expect-error Only the device's clock names a period.
reporter.report([], { user: "ada", period: "2025-03-10" });
