from benchmarks.pictures import PICTURES
from benchmarks.pictures.canvas import DOCS

for name, draw in PICTURES.items():
    (DOCS / "images" / name).write_text(draw().svg(), encoding="utf-8")
