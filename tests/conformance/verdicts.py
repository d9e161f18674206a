"""Holds another reader to Python on damaged records and odd key files.

The other reader is a program that takes a line for each case: a record in hex, a comma, and the
path of a key file or nothing. It prints "refused", or a digit for its answer to each of the items
0 to 19. It asks a pool about the user "ada".
"""

import base64
import random
import subprocess
from pathlib import Path

from dpset_beam import DpsetError, InputError, Plan, decode, encode
from tests.conformance.vectors import as_digits
from tests.fuzz.mutations import damaged, mutated_record
from tests.fuzz.records import corpus, pooled_corpus

HERE = Path(__file__).parent


def damaged_records():
    rng, records = random.Random(0), corpus() + 2 * pooled_corpus()
    return [(mutated_record(rng, rng.choice(records)), None) for _ in range(10_000)]


def key_files():
    # Its base64 has the digits in which the two alphabets differ.
    key, rng = b"\xfb\xef\xff" + bytes(range(29)), random.Random(0)
    texts = [key.hex(), key.hex().upper(), *(f(key).decode() for f in _BASE64)]
    texts += [f"{a}{text}{b}" for text in texts for a, b in _AROUND]
    files = [text.encode(codec) for text in texts for codec in ("utf-8", "utf-8-sig", "utf-16")]
    files += [b"\xfe\xff" + texts[0].encode("utf-16-be"), texts[0].encode("utf-16-le")]
    files += [key, key + b"\n", key[:31], b"", texts[2].rstrip("=").encode()]
    files += [damaged(rng, rng.choice(files)) for _ in range(300)]
    record = encode(range(10), Plan(3), key=key).SerializeToString()
    phrase = b"thirty-two letters are not a key"
    of_phrase = encode(range(10), Plan(3), key=phrase).SerializeToString()
    return [*((record, file) for file in files), (of_phrase, phrase)]


_BASE64 = (base64.b64encode, base64.urlsafe_b64encode)
_AROUND = [("", "\n"), (" \t", "\r\n\r\n"), ("\xa0", "\u3000"), ('"', '"'), ("0x", ""), ("", "0")]


def check(cases, command, folder):
    lines, expected = "", []
    for number, (record, key_file) in enumerate(cases):
        path = None if key_file is None else folder / f"{number}.key"
        if path:
            path.write_bytes(key_file)
        lines += f"{record.hex()},{path or ''}\n"
        expected.append(_verdict(record, path))
    assert 0.1 < expected.count("refused") / len(cases) < 0.9
    done = subprocess.run(command, input=lines, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    found = zip(cases, expected, done.stdout.split(), strict=True)
    differing = [(case, python, other) for case, python, other in found if python != other]
    assert not differing, f"{len(differing)} cases differ, such as {differing[0]}"


def _verdict(record, key_file, user=None):
    try:
        return as_digits(decode(record, range(20), key=key_file, user=user))
    except InputError:  # A pool needs a user, and one of its own.
        return "refused" if user else _verdict(record, key_file, "ada")
    except DpsetError:
        return "refused"
