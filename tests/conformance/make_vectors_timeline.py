"""Made protos/vectors/timeline-v1. It refuses to write over it."""

import json

from dpset_beam import Periods, Plan, Store, encode_table, remove_users
from dpset_beam._store.timeline_manifest import open_timeline
from tests.conformance.vectors import GOLDEN, as_digits
from tests.support import KEY

FOLDER = GOLDEN.with_name("timeline-v1")
ITEMS = [f"item-{number}" for number in range(48)]
USERS = ["ada", "bo", "cy"]


def main():
    FOLDER.mkdir()
    feed, days = FOLDER / "feed", ["2024-03-18", "2024-03-25", "2024-04-01", "2024-04-15"]
    events = [(USERS[at % 3], item, days[at % 4]) for at, item in enumerate(ITEMS)]
    rows = dict(zip(("user", "item", "time"), map(list, zip(*events, strict=True)), strict=True))

    def release(start, end, plan, **options):
        weeks = Periods("week", start, end, timezone="Europe/Berlin", keep=3)
        encode_table(rows, plan, feed, key=KEY, periods=weeks, **options)

    release("2024-03-18", "2024-04-08", Plan(5.56), users=USERS)
    remove_users(feed, ["cy"])
    release("2024-04-15", "2024-04-22", Plan(5.56, pools=2))
    vectors = []
    for period in map(str, open_timeline(str(feed)).periods()):
        for user in USERS:
            answers = Store(feed / period, key=KEY).decode([user] * len(ITEMS), ITEMS).to_pylist()
            digits = None if answers[0] is None else as_digits(answers)
            vectors.append({"period": period, "user": user, "key": KEY.hex(), "answers": digits})
    (FOLDER / "feed.json").write_text(json.dumps(vectors, indent=1) + "\n")


if __name__ == "__main__":
    main()
