"""The attributes of a range index: as they are typed, and as the fleet's data suggests them.

Bounds and scale never change an answer, only how evenly the points spread over the tree.
"""

from __future__ import annotations

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import TYPE_CHECKING, Final, NamedTuple

import click

from peer.cli.arguments import read_number, read_path, split_setting

if TYPE_CHECKING:
    from ringseek import Figures, RangeAttribute

_SETTING: Final = re.compile(
    r"(?:(?P<min>[^:]+?)\.\.(?P<max>[^:]+)(?::(?=.)|\Z))?(?P<scale>linear|log)?"
)
_WIDE_RATIO: Final = 10
"""Over less than this, a log scale is nearly linear."""
_SKEWED_MEAN: Final = 0.4
"""Of the way from min to max. Even data has 0.5, and log-even data over a tenfold range 0.32."""
_LARGEST: Final = 1e300


class Wish(NamedTuple):
    """One attribute, as far as the user has settled it."""

    path: str
    bounds: tuple[float, float] | None
    scale: str | None


def read_wish(text: str) -> Wish:
    """`PATH`, `PATH=SCALE`, `PATH=MIN..MAX` or `PATH=MIN..MAX:SCALE`."""
    from protocol.query import format_path

    path, setting = split_setting(text)
    path = format_path(read_path(path, "ATTRIBUTE"))
    if setting is None:
        return Wish(path, None, None)
    if not setting or "..." in setting or not (parts := _SETTING.fullmatch(setting)):
        raise click.UsageError(
            f"{path}: {setting!r} is not MIN..MAX, MIN..MAX:SCALE or SCALE; "
            "the scales are linear and log"
        )
    if parts["min"] is None:
        return Wish(path, None, parts["scale"])
    least, most = read_number(parts["min"], path), read_number(parts["max"], path)
    if least >= most:
        raise click.UsageError(f"{path}: MIN must be below MAX")
    if parts["scale"] == "log" and least <= 0:
        raise click.UsageError(f"{path}: a log scale needs a MIN above 0")
    return Wish(path, (least, most), parts["scale"] or "linear")


def settle(wish: Wish, figures: Figures | None) -> RangeAttribute:
    """Fill in what the user left open, with room for the fleet to grow."""
    path, bounds, scale = wish
    if bounds is None:
        if figures is None or figures["min"] is None or figures["max"] is None:
            raise click.ClickException(f"no resource has a number at {path}; give {path}=MIN..MAX")
        least, mean, most = figures["min"], figures["mean"], figures["max"]
        if mean is None or max(-least, most) > _LARGEST or 0 < least < 1 / _LARGEST:
            raise click.ClickException(f"{path} has extreme values; give {path}=MIN..MAX")
        scale = scale or ("log" if _is_skewed(least, mean, most) else "linear")
        if scale == "log" and least <= 0:
            raise click.ClickException(
                f"{path} goes down to {least}, and a log scale starts above 0; "
                f"give {path}=MIN..MAX:log"
            )
        bounds = _log_bounds(least, most) if scale == "log" else _linear_bounds(least, most)
    return {"path": path, "min": bounds[0], "max": bounds[1], "scale": scale or "linear"}


def _is_skewed(least: float, mean: float, most: float) -> bool:
    wide = least > 0 and most >= _WIDE_RATIO * least
    return wide and mean < least + _SKEWED_MEAN * (most - least)


def _log_bounds(least: float, most: float) -> tuple[float, float]:
    """Powers of two, a factor of two or more beyond the data."""
    return 2 ** (math.floor(math.log2(least)) - 1), 2 ** (math.ceil(math.log2(most)) + 1)


def _linear_bounds(least: float, most: float) -> tuple[float, float]:
    """Round numbers, a quarter of the spread or more beyond the data, but not newly negative."""
    low, high = Decimal(str(least)), Decimal(str(most))
    # An index works in floats, which must still tell the two bounds apart.
    room = max((high - low) / 4 or abs(high) / 2 or Decimal(1), abs(high).scaleb(-12))
    step = Decimal(1).scaleb(room.adjusted())
    floor = (low - room).quantize(step, ROUND_FLOOR)
    ceiling = (high + room).quantize(step, ROUND_CEILING)
    return _plain(max(floor, Decimal(0)) if low >= 0 else floor), _plain(ceiling)


def _plain(number: Decimal) -> float:
    return int(number) if number == int(number) and abs(number) < 2**63 else float(number)


def spell(attribute: RangeAttribute) -> str:
    """What `read_wish` reads back as this."""
    bounds = f"{_spell_number(attribute['min'])}..{_spell_number(attribute['max'])}"
    scale = attribute.get("scale", "linear")
    return f"{attribute['path']}={bounds}" + ("" if scale == "linear" else f":{scale}")


def _spell_number(number: float) -> str:
    if number != int(number) or abs(number) >= 2**63:
        return repr(float(number))
    units = [(1024**power, f"{prefix}i") for power, prefix in enumerate("MGTP", 2)]
    units += [(1000**power, prefix) for power, prefix in enumerate("MGTP", 2)]
    whole = int(number)
    exact = (f"{whole // size}{unit}" for size, unit in units if whole % size == 0)
    return min([str(whole), *exact], key=len)
