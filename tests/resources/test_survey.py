import gc
import json
import random
import tracemalloc

import pytest

from peer.resources.reader import Options, Source, read_records
from peer.resources.reader.survey import Survey

ROWS = {
    "ordinary": lambda n: {"id": n, "site": "nancy", "cpu": {"ghz": 2.4}, "tags": ["a", "b"]},
    "empty": lambda n: {},
    "nested arrays": lambda n: {"a": [[[]]] * 100},
    "small objects": lambda n: {"a": [{"": 0}] * 100},
    "keys of its own": lambda n: {f"{n}.{key}": 0 for key in range(100)},
    "strings of its own": lambda n: {"a": [f"{n}-{each}" for each in range(100)]},
    "floats": lambda n: {"a": [0.5] * 100},
    "text": lambda n: {"a": "x" * 5000},
    "text with an emoji": lambda n: {"a": "x" * 5000 + "😀"},
}


@pytest.mark.parametrize("shape", ROWS)
def test_the_estimate_is_near_the_truth(shape):
    text = "\n".join(json.dumps(ROWS[shape](n)) for n in range(150))
    survey = Survey()
    survey.add(text)
    # Objects that come from the interpreter's free lists would go untraced. This empties them.
    gc.collect()
    tracemalloc.start()
    try:
        records = read_records(Source(text.encode(), Options()))
        truth = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert survey.rows == len(records)
    assert 0.8 < survey.memory_bytes / truth < 1.5


def test_rows_are_counted_wherever_the_pieces_end():
    rng = random.Random(1)
    for _ in range(300):
        rows = [{"".join(rng.choices('{}"\\', k=4)): {"a": [{}]}} for _ in range(5)]
        text, survey, size = json.dumps(rows), Survey(), rng.randint(1, 9)
        for start in range(0, len(text), size):
            survey.add(text[start : start + size])
        assert survey.rows == len(rows)
