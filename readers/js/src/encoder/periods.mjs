// Periods, named by their first day as a timeline's folders are. Such names sort by time.

// How many days of its period lie before a day.
const DAYS_BEFORE = new Map([
  ["day", () => 0],
  ["week", (day) => (day.getUTCDay() + 6) % 7], // From Monday.
  ["month", (day) => day.getUTCDate() - 1],
]);

/** Returns a Date whose day in UTC is today's in the time zone. */
function today(timeZone) {
  const now = new Date(Date.now());
  if (timeZone === "UTC") return now; // Not every engine has Intl.
  const [month, day, year] = now.toLocaleDateString("en-US", { timeZone }).match(/\d+/g);
  return new Date(Date.UTC(year, month - 1, day));
}

/** Returns the period that the device's clock is in, such as "2025-03-10". */
export function currentPeriod(length, timeZone) {
  if (!DAYS_BEFORE.has(length)) throw new TypeError('period must be "day", "week" or "month"');
  const day = today(timeZone);
  day.setUTCDate(day.getUTCDate() - DAYS_BEFORE.get(length)(day));
  return day.toISOString().slice(0, 10);
}
