"""Shorthands for the reader's tests."""

from peer.resources.reader import Options, Source, read_records


def read(data, name="file", **options):
    """The records and the report."""
    source = Source(data.encode() if isinstance(data, str) else data, Options(**options), name)
    return read_records(source), source.report


def documents(data, **options):
    return [record.document for record in read(data, **options)[0]]


def rows(data, **options):
    """The documents without their ids."""
    return [{k: v for k, v in each.items() if k != "id"} for each in documents(data, **options)]


def ids(data, **options):
    return [record.id for record in read(data, **options)[0]]


def warnings(data, **options):
    return read(data, **options)[1].warnings
