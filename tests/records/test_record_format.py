import math
import subprocess
import sys

import pyarrow as pa
import pytest
from google.protobuf import descriptor_pb2

from dpset_beam import Plan, RecordError, SetEncoding, decode, decode_rows, encode, set_encoding_pb2
from dpset_beam._limits import MAX_USER_BYTES
from dpset_beam._records import record_format
from dpset_beam._store import export
from tests import oracle
from tests.support import KEY, ROOT, SURE


def test_the_generated_code_is_current(tmp_path):
    out = tmp_path / "descriptor"
    command = [
        "-I",
        "protos",
        f"--descriptor_set_out={out}",
        "protos/dpset_beam/set_encoding.proto",
    ]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *command], cwd=ROOT, check=True)
    (compiled,) = descriptor_pb2.FileDescriptorSet.FromString(out.read_bytes()).file
    for field in compiled.message_type[0].field:
        field.ClearField("json_name")
    checked_in = set_encoding_pb2.DESCRIPTOR.serialized_pb
    assert compiled == descriptor_pb2.FileDescriptorProto.FromString(checked_in), (
        "run `make protos`"
    )


@pytest.mark.parametrize(
    "plan",
    [Plan(0.5, bits=16, max_items=2**22), Plan(0.1, max_items=2**19, mechanism="vandermonde")],
)
def test_the_largest_overhead_is_48_bytes(plan):
    record = encode([], plan, user="u" * MAX_USER_BYTES, key=KEY)
    assert len(record.solution) >= 2**21
    assert record.ByteSize() - len(record.solution) - MAX_USER_BYTES <= 48


@pytest.mark.parametrize(
    "plan", [Plan(0), Plan(0.1), Plan(2, max_items=3, mechanism="vandermonde")]
)
def test_our_bytes_are_the_protobuf_librarys(plan, monkeypatch):
    written, serialize = [], record_format.serialize
    monkeypatch.setattr(
        record_format, "serialize", lambda *args: written.append(serialize(*args)) or written[0]
    )
    record = encode([1], plan, user="é" * 100, key=KEY)
    assert written[0][0].as_py() == record.SerializeToString()
    assert plan.epsilon <= record.epsilon <= plan.epsilon * (1 + 2**-23)


def test_every_truncation_and_every_flipped_bit_is_refused():
    data = encode([1], Plan(3, max_items=2), user="ada", key=KEY).SerializeToString()
    number = int.from_bytes(data, "little")
    flipped = [(number ^ 1 << bit).to_bytes(len(data), "little") for bit in range(8 * len(data))]
    for damaged in [data[:end] for end in range(len(data))] + flipped:
        with pytest.raises(RecordError):
            decode(damaged, [1], key=KEY)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 4}, "version 4.*upgrade"),
        ({"version": 2}, "unknown mechanism for version 2"),
        ({"mechanism": SetEncoding.LAYERS}, "unknown mechanism for version 1"),
        ({"version": 0}, "no format version"),
        ({"mechanism": 0}, "unknown mechanism"),
        ({"mechanism": 9}, "unknown mechanism"),
        ({"mechanism": SetEncoding.TRIVIAL}, "does not fit"),
        ({"mechanism": SetEncoding.VANDERMONDE, "bits": 0, "solution": bytes(7)}, "does not fit"),
        ({"bits": 0}, "does not fit"),
        ({"bits": 17, "solution": bytes(34)}, "does not fit"),
        ({"solution": b""}, "does not fit"),
        ({"solution": bytes(33)}, "does not fit"),
        ({"accept": 0}, "accept"),
        ({"accept": 2**16}, "accept"),
        ({"accept": 2**64 - 1}, "accept"),
        ({"epsilon": math.nan}, "epsilon"),
        ({"false_negative_rate": 2}, "false-negative"),
        ({"user": "u" * 2**14}, "too long"),
    ],
)
def test_an_inconsistent_record_is_refused_even_with_a_right_checksum(changes, cause):
    record = encode([1], SURE)
    for name, value in changes.items():
        setattr(record, name, value)
    record.checksum = oracle.checksum(record)
    with pytest.raises(RecordError, match=cause):
        decode(record, [1])


def test_fields_may_come_in_any_order_among_unknown_ones():
    record = encode([1, 2], SURE, user="ada")
    parts = [
        SetEncoding(**{field.name: value}).SerializeToString()
        for field, value in record.ListFields()
    ]
    assert decode(b"\xa2\x06\x02hi".join(reversed(parts)), [1, 2]).all()


def test_something_else_is_not_a_record():
    with pytest.raises(RecordError, match="not str"):
        decode("record", [1])


def mixed_uploads():
    good = [encode([1], Plan(3 + at % 2), user=f"u{at}").SerializeToString() for at in range(5)]
    flipped = good[1][:-6] + bytes([good[1][-6] ^ 1]) + good[1][-5:]
    return good, pa.array([good[0], flipped, good[2], None, b"\xff", good[3]], pa.large_binary())


def test_sifting_keeps_the_good_records_and_gives_each_other_one_its_fault():
    good, encodings = mixed_uploads()
    records, faults = record_format.Records.sift(encodings)
    assert records.encodings.to_pylist() == [good[0], good[2], good[3]]
    assert [records.headers[label].epsilon for label in records.labels] == [3, 3, 4]
    assert faults == {
        1: "is damaged or incomplete: its checksum does not match",
        3: "is missing",
        4: "is truncated, or is not a SetEncoding message",
    }


def test_an_error_names_the_user_or_else_the_position_and_the_source(tmp_path):
    good, encodings = mixed_uploads()
    with pytest.raises(RecordError, match="the record of user 'u1' is damaged"):
        record_format.Records.parse(encodings)
    with pytest.raises(RecordError, match="record 1 of 2 is truncated"):
        record_format.Records.parse(encodings[4:])
    with pytest.raises(RecordError, match="the record in row 4 of the encodings is truncated"):
        decode_rows([good[0], good[0], None, b"\xff"], [1, 2, 3, 4])
    path = tmp_path / "export"
    small = encode([], Plan(0), user="u").SerializeToString()
    path.write_bytes(bytes([len(small)]) + small + b"\x01\xff")
    with pytest.raises(RecordError, match="export: record 2 is truncated"):
        list(export.read(str(path)))
