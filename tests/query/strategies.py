"""Generators for the property tests, drawn from small pools so that tests often hit their data."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from protocol.query import WILDCARD, And, Compare, Contains, Exists, In, Matches, Or
from protocol.query.tree import join, negate


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


SCALARS = [None, True, False, 0, 1, 1.0, 1.5, 2**53 + 1, 2.0**53, "", "1", "a", "ab", "é"]
KEYS = ["a", "b", "0"]
PATTERNS = ["a", "^a$", "^.$", r"\d", "b|é", ""]

common_scalars = st.sampled_from(SCALARS)
common_paths = st.lists(st.sampled_from([*KEYS, 0, 1, WILDCARD]), min_size=1, max_size=3).map(tuple)

awkward_text = st.one_of(
    st.text(st.characters(codec="utf-8"), max_size=5),
    st.text("\\\"'.*[] \n0a", max_size=5),
    st.sampled_from(["not", "IN", "and", "exists", "contains", "null", "5G", "007", "2030-01-01"]),
)
any_scalars = st.one_of(
    common_scalars,
    awkward_text,
    st.integers(-(2**63), 2**64 - 1),
    st.floats(allow_nan=False, allow_infinity=False),
)
any_paths = st.lists(
    awkward_text | st.integers(0, 999) | st.just(WILDCARD), min_size=1, max_size=3
).map(tuple)


def expressions(paths, scalars):
    operators = st.sampled_from(["==", "<", "<=", ">", ">="])
    tests = st.one_of(
        st.builds(Compare, path=paths, op=operators, value=scalars),
        st.builds(In, path=paths, values=st.lists(scalars, max_size=3)),
        st.builds(Matches, path=paths, pattern=st.sampled_from(PATTERNS)),
        st.builds(Contains, path=paths, value=scalars),
        st.builds(Exists, path=paths),
    )
    return st.recursive(
        tests,
        lambda inner: (
            inner.map(negate)
            | st.builds(join, st.sampled_from([And, Or]), st.lists(inner, min_size=2, max_size=3))
        ),
        max_leaves=5,
    )


def random_document(rng, depth=3):
    """Hypothesis spends its time on making data; this way each example meets many documents."""
    return {key: _random_value(rng, depth - 1) for key in KEYS if rng.random() < 0.7}


def _random_value(rng, depth):
    shape = rng.randrange(3) if depth else 0
    if shape == 0:
        return rng.choice(SCALARS)
    if shape == 1:
        return [_random_value(rng, depth - 1) for _ in range(rng.randrange(4))]
    return random_document(rng, depth)
