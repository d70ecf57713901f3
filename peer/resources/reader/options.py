"""What a user may say about a file. A URL, `load` and `--resources` all use these names."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_Repeatable = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)
]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    id: str | None = None
    """The column, or the path of the field, that holds each resource's id."""
    format: str | None = None
    """Overrules detection of the format: json, jsonl, yaml, csv or tsv."""
    encoding: str | None = None
    """Overrules detection of the text encoding."""
    items: str | None = None
    """JSON and YAML: the top-level key that lists the resources, if it is not `items`."""
    delimiter: str | None = None
    """Tables: comma, semicolon, tab, pipe, or the character itself."""
    quote: Literal["double", "single", "none"] = "double"
    """Tables: the quotes that may enclose a cell."""
    header: Annotated[int, Field(ge=1)] | None = None
    """Tables: the line of the header. What is above it is skipped."""
    columns: str | None = None
    """Tables: names for the columns, between commas. Without `header`, the first row is data."""
    type: _Repeatable = ()
    """Tables: `COLUMN:text`, `COLUMN:number` or `COLUMN:boolean`. `*` is every other column."""
    decimal: Literal["point", "comma", ".", ","] | None = None
    """Tables: the decimal mark of numbers that can be read either way, such as 1,234."""
    missing: _Repeatable = ()
    """Tables: a word that stands for no value, in any column."""
    pad: bool = False
    """Tables: a row with too few cells lacks its last values, and is not an error."""
