import os
from pathlib import Path

import pytest

from peer.cli.run import run
from peer.daemon.settings import Settings, SettingsError, load_settings
from peer.tuning import Tuning
from protocol.address import Address
from tests.processes import CHECKOUT


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("RINGSEEK_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def config(tmp_path):
    def write(text):
        (path := tmp_path / "peer.toml").write_text(text)
        return path

    return write


def test_defaults(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    settings = load_settings({})
    assert (str(settings.listen), str(settings.api)) == ("127.0.0.1:7400", "127.0.0.1:7480")
    assert (settings.cluster, settings.arity, settings.join) == ("ringseek", 16, ())
    assert settings.data_dir == Path("/state/ringseek")


def test_the_index_flags_tune_the_peer(monkeypatch):
    assert load_settings({}).tuning == Tuning()
    monkeypatch.setenv("RINGSEEK_CAPACITY", "0")
    assert load_settings({"ring_threshold": "5"}).tuning == Tuning(capacity=0, ring_threshold=5)
    with pytest.raises(SettingsError, match=r"^--ring-threshold: .* 1, not '0'"):
        load_settings({"ring_threshold": "0"})


def test_every_flag_is_a_setting():
    flags = {option.name for option in run.params} - {"config", "stop_with_stdin"}
    assert flags == set(Settings.model_fields)


def test_the_manual_lists_every_setting():
    manual = (CHECKOUT / "docs" / "configuration.md").read_text()
    flags = [f"`--{name.replace('_', '-')}" for name in Settings.model_fields]
    assert [flag for flag in flags if flag not in manual] == []


def test_flag_beats_variable_beats_file(monkeypatch, config):
    file = config('name = "file"\ncluster = "file"\narity = 4\njoin = ["a", "b"]')
    monkeypatch.setenv("RINGSEEK_NAME", "variable")
    monkeypatch.setenv("RINGSEEK_CLUSTER", "variable")
    monkeypatch.setenv("RINGSEEK_ARITY", "")
    settings = load_settings({"name": "flag", "join": ("c",)}, file)
    assert (settings.name, settings.cluster, settings.arity) == ("flag", "variable", 4)
    assert settings.join == (Address("c", 7400),)


def test_a_variable_holds_several_values(monkeypatch):
    monkeypatch.setenv("RINGSEEK_JOIN", "[::1]:1, a b:2")
    monkeypatch.setenv("RINGSEEK_RESOURCES", "my file.json,other.json")
    monkeypatch.setenv("RINGSEEK_NO_HOST_FACTS", "1")
    settings = load_settings({})
    assert list(map(str, settings.join)) == ["[::1]:1", "a:7400", "b:2"]
    assert settings.resources == (Path("my file.json"), Path("other.json"))
    assert settings.no_host_facts


def test_paths_in_a_file_start_from_the_file(config, tmp_path):
    settings = load_settings({}, config('data-dir = "data"\nresources = ["a.json", "/b.json"]'))
    assert settings.data_dir == tmp_path / "data"
    assert settings.resources == (tmp_path / "a.json", Path("/b.json"))


@pytest.mark.parametrize(("text", "port"), [("::1", None), ("[::1]", None), ("[::1]:81", 81)])
def test_every_address_takes_ipv6_with_and_without_a_port(text, port):
    settings = load_settings({"listen": text, "api": text, "advertise": text, "join": (text,)})
    assert settings.listen == settings.join[0] == Address("::1", port or 7400)
    assert settings.api == Address("::1", port or 7480)
    assert settings.advertise == Address("::1", port or 0)


@pytest.mark.parametrize("wildcard", ["0.0.0.0", "0.0.0.0:7400", "::", "[::]:7400"])
def test_a_wildcard_cannot_be_advertised(wildcard):
    with pytest.raises(SettingsError, match="--advertise: other peers cannot dial"):
        load_settings({"advertise": wildcard})


def test_an_error_names_where_the_value_came_from(monkeypatch, config):
    file = config("arity = 1")
    with pytest.raises(SettingsError, match=r"peer\.toml: arity: .* 2, not 1"):
        load_settings({}, file)
    monkeypatch.setenv("RINGSEEK_ARITY", "33")
    with pytest.raises(SettingsError, match=r"^RINGSEEK_ARITY: .* 32, not '33'"):
        load_settings({}, file)
    with pytest.raises(SettingsError, match=r"^--arity: .*integer"):
        load_settings({"arity": "many"}, file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('jion = ["a"]', "unknown key 'jion'; did you mean 'join'"),
        ("name = ", "line 1"),
        ("listen = 7400", "HOST:PORT"),
        ("join = 5", "list"),
        ('join = ["a:0"]', "real port"),
        ("resources = 5", "path"),
        ('data_dir = ""', "not a path"),
        ('name = "\\u001b[2J"', "cannot be printed"),
    ],
)
def test_a_bad_file_is_refused(config, text, message):
    with pytest.raises(SettingsError, match=message):
        load_settings({}, config(text + "\n"))
