import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import TimestampedValue

from dpset_beam._transforms.batching.record_batches import MapRecords
from tests.support import records_of, run


def users(records):
    yield records.users[0].as_py()
    yield pa.record_batch({"user": records.users[1:5]})
    yield from records.users[5:].to_pylist()


def test_each_row_keeps_the_timestamp_of_its_record():
    a, b, c, d, e, f = (r.SerializeToString() for r in records_of(dict.fromkeys("abcdef", ())))
    timed = [
        (a, 5),
        (pa.table({"encoding": [b, c]}), 3),
        (d, 3),
        (pa.table({"encoding": [e, f]}), 9),
    ]

    def with_time(rows, time=beam.DoFn.TimestampParam):
        return rows if isinstance(rows, str) else "".join(rows["user"].to_pylist()), int(time)

    def build(p):
        records = p | beam.Impulse() | beam.FlatMap(lambda _: [TimestampedValue(*t) for t in timed])
        return records | beam.ParDo(MapRecords(users)) | beam.Map(with_time)

    assert run(build)[0] == [("a", 5), ("bcd", 3), ("e", 9), ("f", 9)]
