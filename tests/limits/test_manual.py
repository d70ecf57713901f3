import re

from protocol import limits
from tests.processes import CHECKOUT

UNITS = {"KiB": limits.KIB, "Ki": limits.KIB, "MiB": limits.MIB, "Mi": limits.MIB}
UNITS["years"] = 365 * 24 * 3600


def test_the_manual_gives_every_limit_its_true_value():
    manual = (CHECKOUT / "docs" / "limits.md").read_text()
    rows = re.findall(r"^\| `([A-Z_]+)` \| ([\d,.]+) ?(\w*)", manual, re.MULTILINE)
    documented = {
        name: float(number.replace(",", "")) * UNITS.get(unit, 1) for name, number, unit in rows
    }
    defined = {name: value for name, value in vars(limits).items() if name.isupper()}
    del defined["KIB"], defined["MIB"]
    assert documented == defined
