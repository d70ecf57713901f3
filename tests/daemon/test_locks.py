"""Which secrets and tokens are taken, and which ports may go without."""

import asyncio
import hashlib

import pytest
from structlog.testing import capture_logs

from peer.daemon.locks import SecretFile, load_locks
from peer.daemon.settings import SettingsError, load_settings
from tests.processes import until

OLD, NEW = (hashlib.sha256(word).hexdigest() for word in (b"old", b"new"))


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "key").write_text(OLD)
    return path


def locks(**flags):
    return load_locks(load_settings(flags))


@pytest.mark.parametrize(
    ("port", "lock", "waiver"),
    [("listen", "secret_file", "insecure_peers"), ("api", "api_token_file", "insecure_api")],
)
@pytest.mark.parametrize("address", ["0.0.0.0", "[::]:1", "192.0.2.1", "peer.example"])
def test_a_port_beyond_loopback_needs_its_lock_or_its_waiver(file, address, port, lock, waiver):
    advice = f"--{lock} .* or --{waiver}".replace("_", "-")
    others = {"secret_file": file, "api_token_file": file, "insecure_peers": 1, "insecure_api": 1}
    del others[lock], others[waiver]
    with pytest.raises(SettingsError, match=advice):
        locks(**{port: address}, **others)
    assert locks(**{port: address, lock: file}).weaknesses == []
    assert len(locks(**{port: address, waiver: True}).weaknesses) == 1


@pytest.mark.parametrize("address", ["127.0.0.1", "127.1.2.3", "::1", "localhost"])
def test_loopback_needs_nothing(address):
    assert locks(listen=address, api=address) == (None, None, [])


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("hunter2", "line 1 is too weak: it needs at least 32"),
        (f"{OLD}\n\n{'x' * 64}", "line 3 is too weak: it repeats itself"),
        ("password" * 8, "repeats itself"),
        ("0123456789abcdef" * 4, "repeats itself"),
        (f"{OLD} {NEW}", "line 1 may hold only printable ASCII"),
        ("# to do\n", "holds no key"),
        (f"{OLD}\n" * 3000, "too large"),
    ],
    ids=range(7),
)
def test_a_bad_secret_is_refused_and_not_quoted(file, text, why):
    file.write_text(text)
    with pytest.raises(SettingsError, match=f"^--secret-file: .*{why}") as refusal:
        locks(secret_file=file)
    assert text.splitlines()[-1] not in str(refusal.value)


@pytest.mark.parametrize("flag", ["secret_file", "api_token_file"])
def test_a_key_given_in_place_of_its_file_is_not_quoted(flag):
    with pytest.raises(SettingsError, match="not the key itself") as refusal:
        locks(**{flag: OLD})
    assert OLD not in str(refusal.value)


def test_an_editor_does_not_change_a_secret(file):
    plain = SecretFile(file).credentials.authorities
    file.write_text(f"\ufeff# since May\r\n\r\n  {OLD} \r\n", encoding="utf-8")
    assert SecretFile(file).credentials.authorities == plain


def test_a_poor_token_is_allowed_with_a_warning(file):
    assert "is a cluster secret" in locks(secret_file=file, api_token_file=file).weaknesses[0]
    file.write_text("short\n")
    assert "short enough to guess" in locks(api_token_file=file).weaknesses[0]


async def test_the_file_is_followed_and_a_broken_one_changes_nothing(file):
    secrets, changes = SecretFile(file), []
    (old,) = secrets.credentials.authorities
    watching = asyncio.create_task(secrets.watch(changes.append, poll_s=0.01))
    with capture_logs() as logged:
        file.write_text("oops")
        await until(lambda: logged)
        assert (logged[0]["event"], changes) == ("keeping the last good secrets", [])
        file.unlink()
        file.write_text(f"{NEW}\n{OLD}\n")
        await until(lambda: changes)
    watching.cancel()
    assert [change.authorities[1:] for change in changes] == [(old,)]


async def test_the_file_is_read_at_once_when_told(file):
    secrets, changes = SecretFile(file), []
    watching = asyncio.create_task(secrets.watch(changes.append, poll_s=86_400))
    file.write_text(NEW)
    secrets.read_now()
    await until(lambda: changes)
    watching.cancel()
