"""Real inventories, each against a plain reading that is told what ours must find out."""

import csv
import json

from tests.resources.reading import documents, read
from tests.shared_data import DATA, needs_data

pytestmark = needs_data


def plainly(lines, is_number, **dialect):
    def value(name, cell):
        return float(cell.replace(",", ".")) if is_number(name) else cell.strip()

    return [
        {
            name.strip("[]"): value(name, cell)
            for name, cell in row.items()
            if cell and not (is_number(name) and cell in ("N/A", "null"))
        }
        for row in csv.DictReader(lines, **dialect)
    ]


def check(data, expected, count):
    records, report = read(data)
    assert len({record.id for record in records}) == count
    assert [record.document for record in records] == [
        {"id": record.id, **row} for record, row in zip(records, expected, strict=True)
    ]
    return report


def test_a_spreadsheet_of_instance_types():
    data = (DATA / "ccf" / "aws-instances.csv").read_bytes()
    words = ("type", "Type", "Date", "Name", "Comments")
    lines = data.decode().splitlines()
    expected = plainly(lines, lambda name: not any(word in name for word in words))
    assert check(data, expected, 621).warnings == []


def test_a_list_of_web_services():
    data = (DATA / "wsdream" / "wslist.txt").read_bytes()
    header, _, *lines = data.decode("cp1252").splitlines()
    numbers = ("[Service ID]", "[IP No.]", "[Latitude]", "[Longitude]")
    expected = plainly([header, *lines], numbers.__contains__, delimiter="\t")
    assert check(data, expected, 5825).encoding == "cp1252"


def test_the_nodes_of_a_gpu_cluster():
    data = (DATA / "alibaba" / "openb_node_list_all_node.csv").read_bytes()
    expected = plainly(data.decode().splitlines(), lambda name: name not in ("sn", "model"))
    assert check(data, expected, 1523).warnings == []


def test_the_nodes_of_a_testbed():
    data = b"".join(path.read_bytes() for path in sorted((DATA / "grid5000").glob("*.jsonl")))
    expected = [json.loads(line) for line in data.splitlines()]
    assert len(expected) == 939
    assert documents(data) == expected
