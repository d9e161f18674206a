"""Compression and legacy encodings."""

import lzma
import random
import zlib

import pyarrow as pa
import pytest

from dpset_beam._inputs.text.compression import zstd
from tests.inputs.reading import pairs, refusal, save

TEXT = b"user,item\n" + b"".join(b"u%d,secret\n" % n for n in range(5000))
ITEMS = {
    "windows-1252": ["café", "Müller Straße", "£5", "½ pint"],
    "gb18030": ["测试甲", "样本乙"],
    "cp932": ["表示", "ポット"],
    "cp949": ["서울특별시", "무선 이어폰"],
    "cp950": ["無線藍牙耳機", "台北市"],
    "windows-1251": ["Привет", "Чайник"],
    "koi8-r": ["Привет мир", "чайник"],
    "windows-1250": ["Łódź", "żółć"],
    "cp874": ["กรุงเทพ", "กาแฟ"],
}


def hadoop_snappy(text):
    def block(*chunks):
        packed = [pa.compress(chunk, "snappy", True) for chunk in chunks]
        return sum(map(len, chunks)).to_bytes(4) + b"".join(len(p).to_bytes(4) + p for p in packed)

    return block(text[:9], text[9:99]) + block(text[99:])


def long_zstd(text):
    frames = b""
    for part in text[:99], text[99:]:
        frame = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
        frames += frame.compress(part) + frame.flush()
    with pytest.raises(zstd.ZstdError, match="too much memory"):
        zstd.decompress(frames)
    return frames


@pytest.mark.parametrize(
    ("name", "compress"),
    [
        ("in", zlib.compress),
        ("in.deflate", lambda text: zlib.compress(text, 1)),
        ("in.csv.snappy", hadoop_snappy),
        ("in", long_zstd),
        ("in", lambda text: pa.compress(text[:9], "zstd", True) + long_zstd(text[9:])),
        ("in", lzma.compress),
        ("in", lambda text: pa.compress(text, "lz4", True)),
    ],
)
def test_compressed_text_is_read_whole_or_refused(tmp_path, name, compress):
    assert pairs(save(tmp_path, compress(TEXT), name)) == pairs(save(tmp_path, TEXT))
    assert "damaged or cut-off" in refusal(save(tmp_path, compress(TEXT)[:-9], name))


def test_a_damaged_second_xz_stream_is_not_dropped(tmp_path):
    second = lzma.compress(random.Random(0).randbytes(2**18))
    assert "damaged or cut-off" in refusal(save(tmp_path, lzma.compress(TEXT) + b"?" + second[1:]))


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("in.snappy", pa.compress(TEXT, "snappy", True), "raw Snappy"),
        ("in.br", pa.compress(TEXT, "brotli", True), "Brotli"),
        ("in.lzo", b"\x89LZO\0\r\n", "LZO"),
        ("in", hadoop_snappy(TEXT), "is not text"),
    ],
    ids=range(4),
)
def test_other_compression_is_named(tmp_path, name, content, expected):
    assert expected in refusal(save(tmp_path, content, name))


@pytest.mark.parametrize("encoding", ITEMS)
@pytest.mark.parametrize("row", ["u,{}\n", "u|{}\n", '{{"user": "u", "item": "{}"}}\n'])
def test_the_error_offers_encodings_that_fit(tmp_path, caplog, encoding, row):
    header = "" if "user" in row else f"user{row[1]}item\n"
    path = save(tmp_path, (header + "".join(map(row.format, ITEMS[encoding]))).encode(encoding))
    message = refusal(path)
    assert "encoding=" in message
    assert encoding in message
    assert ("windows-1252" in message) == (encoding == "windows-1252")
    assert "rejects=" not in message
    assert [item for _, item in pairs(path, encoding=encoding)] == ITEMS[encoding]
    assert not caplog.messages


@pytest.mark.parametrize("encoding", [*ITEMS, "utf-8"][1:])
def test_a_garbled_result_is_warned_of(tmp_path, caplog, encoding):
    rows = "u,plain\n" * 500 + "".join(f"u,{item}\n" for item in ITEMS.get(encoding, ["café"]))
    pairs(save(tmp_path, f"user,item\n{rows}".encode(encoding)), encoding="latin-1")
    assert ["item ids look garbled" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("item", ["€5", "été à Orléans", "Größe", "niño ¿qué?"])
def test_a_few_accents_do_not_look_garbled(tmp_path, caplog, item):
    path = save(tmp_path, f"user,item\nu,{item}\n".encode("cp1252"))
    assert "fit windows-1252" in refusal(path)
    assert pairs(path, encoding="windows-1252") == [("u", item)]
    assert not caplog.messages


def test_one_japanese_word_is_not_offered_as_western(tmp_path):
    assert "windows-1252" not in refusal(save(tmp_path, "user,item\nu,表示\n".encode("cp932")))


def test_one_damaged_row_in_utf8_does_not_lead_to_another_encoding(tmp_path):
    message = refusal(save(tmp_path, "user,item\nu,café\nu,thé\n".encode() + b"u,secret\xc3\n"))
    assert "line 4: the text is not valid UTF-8, though" in message
    assert "encoding=" not in message


def test_a_header_in_another_encoding_is_the_cause(tmp_path):
    path = save(tmp_path, "用户,商品\n1,无线蓝牙耳机\n".encode("gbk"))
    assert "gb18030" in refusal(path, user_column="用户", item_column="商品")
