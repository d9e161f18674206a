import io

from hypothesis import example, given
from hypothesis import strategies as st

from dpset_beam._filesystem.ranged_file import RangedFile

DATA = bytes(range(256)) * 80


def ranged(data):
    spans = []

    def fetch(span):
        assert 0 <= span.start < span.stop <= len(data)
        spans.append(span)
        return data[span.start : span.stop]

    return RangedFile(len(data), fetch), spans


@example([("read", 25), ("read", 1), ("readline", 2)])
@given(st.lists(st.tuples(st.sampled_from(["read", "seek", "readline"]), st.integers(0, 22_000))))
def test_it_acts_like_a_file(steps):
    (file, _), model = ranged(DATA), io.BytesIO(DATA)
    for method, argument in steps:
        assert getattr(file, method)(argument) == getattr(model, method)(argument)
        assert file.tell() == model.tell()


def test_a_scan_takes_few_requests_and_wastes_little():
    file, spans = ranged(bytes(2**27))
    for _ in range(2**10):
        file.read(2**16)
    assert len(spans) < 120
    assert sum(map(len, spans)) <= 2**26 * 1.04
