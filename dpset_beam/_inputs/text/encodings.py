"""Tells the Unicode encodings apart, and says which legacy ones could fit, but never picks one."""

import codecs
import functools
import re

from dpset_beam._inputs.rejects import Fault

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
# The code pages that exports come in, the most common first.
_LEGACY = {
    "windows-1252": "Western European",
    "gb18030": "simplified Chinese, GBK",
    "cp932": "Japanese, Shift JIS",
    "cp949": "Korean",
    "cp950": "traditional Chinese, Big5",
    "windows-1251": "Cyrillic",
    "windows-1250": "Central European",
    "windows-1254": "Turkish",
    "euc-jp": "Japanese",
    "windows-1253": "Greek",
    "windows-1255": "Hebrew",
    "windows-1256": "Arabic",
    "cp874": "Thai",
    "koi8-r": "Cyrillic",
}
_FOREIGN_FIELD = re.compile(rb'[^\r\n\t,;"\x80-\xff]{0,40}[\x80-\xff][^\r\n\t,;"]{0,200}')
# What the detector overlooks in a few words: controls, signs among letters, and mixed scripts.
_GARBLED = re.compile(
    r"[\x80-\x9f\ufffdƒ¦¤¨¬‡]|[^\W\d][¹³¿¡£¥¯¾¼][^\W\d]|[\xa1-\xff]{4}|[\xa1-\u02ff]{5}"
    r"|[a-z][\u0370-\u06ff\u0e00-\u0e7f]"
)
_SAMPLE_FIELDS = 100
_MOST_MESS = 0.35


def detect(head: bytes, declared: str | None) -> str:
    """The text's encoding. A byte-order mark outranks the flag, for a folder of mixed files."""
    declared = declared and codecs.lookup(declared).name
    for encoding in _UNICODE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if declared not in (None, "utf-16", "utf-32"):
        return "utf-8" if declared == "utf-8-sig" else str(declared)
    # ASCII, which digits and separators are, has zero bytes in telling places if it is wide.
    if b"\0" in head and not re.match(rb"\s*[ -~]{3}", head):
        for encoding in _UNICODE[:-1]:
            text = head.decode(encoding, errors="replace")
            if "\0" not in text and 4 * sum(map(str.isascii, text)) > len(text):
                return encoding
    return f"{declared}-le" if declared else "utf-8"


def is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


@functools.lru_cache(maxsize=1)  # Asked for each bad row of a block.
def fault(encoding: str, text: bytes) -> Fault:
    """Why some text cannot be read. Its bytes are the file's own only if it was taken for UTF-8."""
    problem, fields = f"the text is not valid {encoding.upper()}", _sample(text).splitlines()
    if encoding != "utf-8":
        fix = "; leave out `encoding=` to be told which encodings fit"
    elif 2 * sum(map(is_utf8, fields)) > len(fields):
        return Fault(f"{problem}, though most around it is; mend the row, or export it again")
    elif fitting := _fitting(_sample(text)):
        fix = f"; give `encoding=`, going by the language of the data. Its bytes fit {fitting}"
    else:
        fix = ", nor in a common code page; give its `encoding=`, or export it as UTF-8"
    return Fault(problem + fix, is_rare=False)


def garbling(encoding: str, ids: list[str]) -> str | None:
    """A warning if ids that were decoded without error look wrong all the same."""
    raw = _sample("\n".join(ids).encode(encoding, errors="ignore"))
    problem = f"look garbled as {encoding.upper()}"
    if raw and is_utf8(raw):
        return f"{problem}, and their bytes are valid UTF-8; leave out `encoding=`"
    if raw and _mess(raw, encoding) > _MOST_MESS and (fitting := _fitting(raw)):
        return f"{problem}; check `encoding=`. Its bytes fit {fitting}"
    return None


def _sample(text: bytes) -> bytes:
    """The fields that are not ASCII, since the rest says nothing."""
    return b"\n".join([*dict.fromkeys(_FOREIGN_FIELD.findall(text))][:_SAMPLE_FIELDS])


def _mess(raw: bytes, encoding: str) -> float:
    """How unlike text the fields are in an encoding. Plain words keep one accent from counting."""
    from charset_normalizer import from_bytes

    fields = raw.decode(encoding, "replace").split("\n")
    text = " ".join([*fields, "and other words"]).encode(errors="replace")
    found = from_bytes(text, cp_isolation=["utf_8"], threshold=1, enable_fallback=False).best()
    garbled = sum(bool(_GARBLED.search(field)) for field in fields) / len(fields)
    return garbled + found.chaos if found else 1


def _fitting(raw: bytes) -> str:
    """The common code pages that give plausible text. On little text, several do."""
    mess = {n: _mess(raw, n) for n in _LEGACY if "\ufffd" not in raw.decode(n, "replace")}
    ranked = sorted(mess, key=lambda name: mess[name] > _MOST_MESS / 3)
    return ", ".join(f"{name} ({_LEGACY[name]})" for name in ranked if mess[name] <= _MOST_MESS)
