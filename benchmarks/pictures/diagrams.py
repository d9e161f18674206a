"""The pictures that explain an idea, and plot no data."""

from benchmarks.pictures.canvas import WIDTH, Canvas

# What the users, the operator and the receiver each hold, and whether that is raw or released.
_WAYS = {
    "Once": [
        ("their items", "orange"),
        ("all rows, which you\nencode in one job", "orange"),
        ("one store\nof noisy records", "blue"),
    ],
    "As a\ntimeline": [
        ("their items,\nwith times", "orange"),
        ("each week's rows,\nwhich you encode once", "orange"),
        ("a store per week,\nread as a window", "blue"),
    ],
    "From\ndevices": [
        ("their items, which\neach device encodes", "orange"),
        ("only noisy records,\nwhich you collect", "blue"),
        ("a store\nof noisy records", "blue"),
    ],
}


def three_ways() -> Canvas:
    canvas = Canvas(
        312,
        "Who sees what. Once or as a timeline, you see the raw rows and the receiver sees noisy "
        "records. From devices, you too see only noisy records.",
    )
    width = 176
    lefts = [108, 324, 540]
    for left, who in zip(lefts, ["Users hold", "You see", "The receiver sees"], strict=True):
        canvas.text(left + width / 2, 28, who, "ink bold", size=15)
    for row, (way, boxes) in enumerate(_WAYS.items()):
        top = 50 + 74 * row
        canvas.text(20, top + 28, way, "ink bold", size=15, anchor="start")
        for left, (words, colour) in zip(lefts, boxes, strict=True):
            canvas.box(left, top, width, 56, words, colour)
        for left in lefts[1:]:
            canvas.arrow(left - 34, left - 6, top + 28)
    for left, words, colour in [
        (108, "raw data", "orange"),
        (220, "differentially private: no single answer proves anything", "blue"),
    ]:
        canvas.rectangle(left, 277, 14, 14, f"{colour}-tint {colour}-line", radius=3)
        canvas.text(left + 22, 284, words, "grey", size=13, anchor="start")
    return canvas


def per_user_and_pools() -> Canvas:
    canvas = Canvas(
        318,
        "With a record per user, each record has its own id, header and padding. With pools, "
        "many users share one record, and no user id is published.",
    )
    canvas.line([(WIDTH / 2, 18), (WIDTH / 2, 300)], "rule")
    canvas.text(20, 28, "A record per user", "ink bold", size=15, anchor="start")
    canvas.text(388, 28, "Pools", "ink bold", size=15, anchor="start")

    for row, (user, items) in enumerate({"ada": 3, "bo": 1, "cy": 6, "dee": 2}.items()):
        top = 52 + 42 * row
        canvas.box(20, top, 52, 32, user, "grey")
        canvas.box(76, top, 164, 32, "header and padding", "grey")
        canvas.box(244, top, 17 * items, 32, "items" if items > 2 else "", "blue")

    for row, users in enumerate(["ada, dee\nand many more", "bo, cy\nand many more"]):
        top = 52 + 84 * row
        canvas.text(388, top + 37, users, "grey", size=13, anchor="start")
        canvas.arrow(486, 508, top + 37)
        canvas.box(514, top, 12, 74, "", "grey")
        canvas.box(530, top, 186, 74, f"pool {row}:\ntheir (user, item) pairs", "blue")

    per_user = "About 60 bytes per user and 1 per item, at ε = 3.\nUser ids are published.\n"
    canvas.text(20, 262, per_user + "A user can be added or erased later.", anchor="start")
    pooled = "Under 5 bits per pair, at ε = 3.\nNo user id is published.\n"
    canvas.text(388, 262, pooled + "No user can be added or erased later.", anchor="start")
    return canvas


def timeline() -> Canvas:
    canvas = Canvas(
        318,
        "A timeline of six weeks. A window joins the answers of the last four. A ledger that "
        "counts events has spent ε once, and one that counts pairs has spent it six times.",
    )
    weeks = ["1 Jan", "8 Jan", "15 Jan", "22 Jan", "29 Jan", "5 Feb"]
    answers = ["", "", "no", "yes", "no", "no"]
    width = 84
    for y, words in [
        (46, "A store per week"),
        (100, "Did ada buy tea?"),
        (236, "Ledger of events"),
        (280, "Ledger of pairs"),
    ]:
        canvas.text(20, y, words, "ink bold", anchor="start")
    canvas.text(20, 198, "Total spent so far", "grey", size=13, anchor="start")
    canvas.line([(20, 178), (716, 178)], "rule")

    for number, (week, answer) in enumerate(zip(weeks, answers, strict=True)):
        left = 162 + 94 * number
        middle = left + width / 2
        canvas.box(left, 22, width, 48, week, "blue" if answer else "grey")
        if answer:
            canvas.text(middle, 100, answer, "blue bold" if answer == "yes" else "ink")
        canvas.box(left, 220, width, 32, "ε", "blue")
        canvas.box(left, 264, width, 32, f"{number + 1}ε" if number else "ε", "grey")

    canvas.line([(350, 112), (350, 122), (716, 122), (716, 112)], "blue", width=2)
    canvas.text(533, 146, "A window of the last 4 weeks answers yes\nif any of them does.", "blue")
    return canvas
