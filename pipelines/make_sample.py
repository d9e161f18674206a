"""Writes made-up page visits, and some queries about them: python make_sample.py DIRECTORY"""

import sys
from pathlib import Path

import numpy as np

USERS, PAGES = 20_000, 2_000


def main(directory: Path) -> None:
    random = np.random.default_rng(0)
    # As in real logs, a few users and a few pages account for most of the rows.
    users = np.repeat(np.arange(USERS), np.minimum(random.zipf(1.8, USERS), 500))
    pages = random.zipf(1.2, len(users)) % PAGES
    visits = [f"user{user},/page/{page}\n" for user, page in zip(users, pages, strict=True)]
    queries = [visits[0], "user0,/never-visited\n", "stranger,/page/1\n", *visits[1:1000]]

    directory.mkdir(parents=True, exist_ok=True)
    for name, rows in (("visits.csv", visits), ("queries.csv", queries)):
        (directory / name).write_text("".join(["user,item\n", *rows]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
