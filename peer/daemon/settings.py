"""The settings of `ringseek run`. A flag beats a variable, which beats the file."""

import os
import re
import socket
import sys
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Final, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from peer.tuning import Locate, Tuning
from protocol import limits
from protocol.address import API_PORT, PEER_PORT, Address, parse_address

_PREFIX: Final = "RINGSEEK_"
_DEFAULTS: Final = Tuning()


class SettingsError(Exception):
    """One line that names the flag, variable or key at fault."""


def _address(default_port: int) -> PlainValidator:
    def parse(value: object) -> Address:
        if not isinstance(value, str | Address):
            raise ValueError(f"{value!r} is not a string of the form HOST:PORT")
        return parse_address(str(value), default_port)

    return PlainValidator(parse)


def _split_at(separator: str) -> BeforeValidator:
    """A variable is one string, however many values it holds."""

    def split(value: object) -> object:
        if not isinstance(value, str):
            return value
        return [part.strip() for part in re.split(separator, value) if part.strip()]

    return BeforeValidator(split)


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"{text!r} holds a character that cannot be printed")
    return text


def _expanded(value: object) -> object:
    if value == "" or "\0" in str(value):
        raise ValueError(f"{value!r} is not a path")
    # Path.expanduser raises for an unknown user, where a shell would leave the name alone.
    return os.path.expanduser(value) if isinstance(value, str) else value  # noqa: PTH111


def _state_directory() -> Path:
    if state_home := os.environ.get("XDG_STATE_HOME"):
        return Path(state_home, "ringseek")
    under_home = "Library/Application Support" if sys.platform == "darwin" else ".local/state"
    return Path(os.path.expanduser("~"), under_home, "ringseek")  # noqa: PTH111


Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_CHARS), AfterValidator(_printable)]
UserPath = Annotated[Path, BeforeValidator(_expanded)]
PeerAddress = Annotated[Address, _address(PEER_PORT)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_ignore_empty=True, enable_decoding=False, frozen=True
    )

    name: Name = Field(default_factory=socket.gethostname)
    listen: PeerAddress = Address("127.0.0.1", PEER_PORT)
    advertise: Annotated[Address, _address(default_port=0)] | None = None
    """Port 0 stands for the port that this peer listens on."""
    api: Annotated[Address, _address(API_PORT)] = Address("127.0.0.1", API_PORT)
    join: Annotated[tuple[PeerAddress, ...], _split_at(r"[,\s]")] = ()
    data_dir: UserPath = Field(default_factory=_state_directory)
    resources: Annotated[tuple[UserPath, ...], _split_at(",")] = ()
    no_host_facts: bool = False
    cluster: Name = "ringseek"
    arity: Annotated[int, Field(ge=limits.MIN_ARITY, le=limits.MAX_ARITY)] = _DEFAULTS.arity
    ring_threshold: Annotated[int, Field(ge=1, le=limits.KEYWORD_ENTRIES)] = (
        _DEFAULTS.ring_threshold
    )
    capacity: Annotated[int, Field(ge=0, le=limits.KEYWORD_ENTRIES)] = _DEFAULTS.capacity
    kautz_base: Annotated[int, Field(ge=limits.MIN_KAUTZ_BASE, le=limits.MAX_KAUTZ_BASE)] = (
        _DEFAULTS.kautz_base
    )
    leaf_size: Annotated[int, Field(ge=1, le=limits.LEAF_POINTS)] = _DEFAULTS.leaf_size
    locate: Locate = _DEFAULTS.locate
    secret_file: UserPath | None = None
    api_token_file: UserPath | None = None
    insecure_peers: bool = False
    insecure_api: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @property
    def tuning(self) -> Tuning:
        return Tuning(
            arity=self.arity,
            ring_threshold=self.ring_threshold,
            capacity=self.capacity,
            kautz_base=self.kautz_base,
            leaf_size=self.leaf_size,
            locate=self.locate,
        )

    @field_validator("advertise")
    @classmethod
    def _can_be_dialled(cls, address: Address | None) -> Address | None:
        if address is not None and address.is_wildcard:
            raise ValueError(
                f"other peers cannot dial {address.host}; give an address that reaches this "
                "host, or leave it out to have one chosen"
            )
        return address

    @field_validator("join")
    @classmethod
    def _have_ports(cls, seeds: tuple[Address, ...]) -> tuple[Address, ...]:
        for seed in seeds:
            if seed.port == 0:
                raise ValueError(f"{seed} cannot be dialled; give the seed's real port")
        return seeds

    @field_validator("log_level", "locate", mode="before")
    @classmethod
    def _in_any_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word


def load_settings(flags: Mapping[str, Any], config: Path | None = None) -> Settings:
    """`flags` holds only those that were given. Raises SettingsError."""
    variables = EnvSettingsSource(Settings)()
    keys = {} if config is None else _read_file(config)
    try:
        return Settings(**{**keys, **variables, **flags})
    except ValidationError as error:
        problem = error.errors()[0]
    name = str(problem["loc"][0])
    if name in flags or name not in keys | variables:
        place = f"--{name.replace('_', '-')}"
    elif name in variables:
        place = _PREFIX + name.upper()
    else:
        place = f"{config}: {name}"
    if problem["type"] == "value_error":
        raise SettingsError(f"{place}: {problem['msg'].removeprefix('Value error, ')}")
    cause = problem["msg"].removeprefix("Input ").replace("tuple", "list")
    raise SettingsError(f"{place}: {cause}, not {problem['input']!r}")


def _read_file(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    keys = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in Settings.model_fields:
            near = get_close_matches(name, Settings.model_fields, n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise SettingsError(f"{path}: unknown key {key!r}{hint}")
        keys[name] = value
    # A service's working directory is an accident, so paths are taken from where the file is.
    for name in keys.keys() & {"data_dir", "secret_file", "api_token_file"}:
        keys[name] = _beside(path, keys[name])
    if "resources" in keys:
        files = keys["resources"] if isinstance(keys["resources"], list) else [keys["resources"]]
        keys["resources"] = [_beside(path, file) for file in files]
    return keys


def _beside(config: Path, value: object) -> object:
    is_relative = isinstance(value, str) and value and not value.startswith("~")
    return str(config.parent / str(value)) if is_relative else value
