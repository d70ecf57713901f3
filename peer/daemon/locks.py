"""What guards a peer's two ports: the cluster's secrets, and the API's token."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Final, NamedTuple, NoReturn

import structlog

from peer.daemon.settings import Settings, SettingsError
from peer.net.keyring import derive_credentials
from peer.net.throttle import ThrottledLog
from peer.net.tls import Credentials
from peer.tasks import Alarm
from ringseek.keyfiles import read_keys, read_token

_SECRET_CHARS: Final = 32
_DISTINCT_CHARS: Final = 8
_DISTINCT_TRIPLES: Final = 24
_TOKEN_CHARS: Final = 16
_POLL_S: Final = 3.0

log = structlog.get_logger()


class SecretFile:
    """One secret a line. The first signs, and all are trusted. Raises ValueError, OSError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._alarm = Alarm()
        self._secrets = self._read()
        self.credentials = derive_credentials(self._secrets)

    def __contains__(self, key: str) -> bool:
        return key in self._secrets

    def read_now(self) -> None:
        self._alarm.ring()

    async def watch(self, rekey: Callable[[Credentials], None], poll_s: float = _POLL_S) -> None:
        """Follow the file. While it is missing or wrong, its last good contents stay in force."""
        # A pipe, as from `<(command)`, can be read only once.
        if self._path.is_file():
            await self._follow(rekey, poll_s)

    async def _follow(self, rekey: Callable[[Credentials], None], poll_s: float) -> NoReturn:
        complaints = ThrottledLog()
        last_seen = self._secrets
        while True:
            told = await self._alarm.sleep(poll_s if last_seen == self._secrets else poll_s / 6)
            try:
                secrets = await asyncio.to_thread(self._read)
                # Unless we were told to look, the file may be half written: see it twice.
                if secrets != self._secrets and (told or secrets == last_seen):
                    self.credentials = await asyncio.to_thread(derive_credentials, secrets)
                    self._secrets = secrets
                    rekey(self.credentials)
                    log.info("secrets changed", secrets=list(self.credentials.authorities))
                last_seen = secrets
            except (ValueError, OSError) as error:
                complaints.warning("keeping the last good secrets", why=str(error))

    def _read(self) -> list[str]:
        keys = read_keys(self._path)
        for number, secret in keys.items():
            if weakness := _weakness(secret):
                raise ValueError(
                    f"{self._path}: the secret on line {number} is {weakness}; "
                    "make one with `ringseek keygen`"
                )
        return list(keys.values())


def _weakness(secret: str) -> str | None:
    """Whoever can reach the port gets a certificate, and can test guesses against it at home."""
    if len(secret) < _SECRET_CHARS:
        return f"too weak: it needs at least {_SECRET_CHARS} characters"
    triples = {secret[start : start + 3] for start in range(len(secret) - 2)}
    if len(set(secret)) < _DISTINCT_CHARS or len(triples) < _DISTINCT_TRIPLES:
        return "too weak: it repeats itself"
    return None


class Locks(NamedTuple):
    secrets: SecretFile | None
    token: str | None
    weaknesses: list[str]
    """What is allowed, but worth a warning."""

    def __repr__(self) -> str:
        return "Locks(...)"


def load_locks(settings: Settings) -> Locks:
    """Refuses a port that is open to the network unless that was asked. Raises SettingsError."""
    try:
        secrets = SecretFile(settings.secret_file) if settings.secret_file else None
    except (ValueError, OSError) as error:
        raise SettingsError(f"--secret-file: {error}") from None
    try:
        token = read_token(settings.api_token_file) if settings.api_token_file else None
    except ValueError as error:
        raise SettingsError(f"--api-token-file: {error}") from None

    weaknesses = []
    if secrets is None and not settings.listen.is_loopback:
        weaknesses.append(f"anyone who can reach {settings.listen} can join and read the fleet")
        if not settings.insecure_peers:
            raise SettingsError(_advice(weaknesses[-1], "--secret-file", "--insecure-peers"))
    if token is None and not settings.api.is_loopback:
        weaknesses.append(f"anyone who can reach {settings.api} can read and write through the API")
        if not settings.insecure_api:
            raise SettingsError(_advice(weaknesses[-1], "--api-token-file", "--insecure-api"))
    if token is not None and len(token) < _TOKEN_CHARS:
        weaknesses.append("the API's token is short enough to guess")
    if token is not None and secrets is not None and token in secrets:
        weaknesses.append("the API's token, which clients send in the clear, is a cluster secret")
    return Locks(secrets, token, weaknesses)


def _advice(weakness: str, lock: str, waiver: str) -> str:
    return f"{weakness}; give {lock} (`ringseek keygen` makes a key), or {waiver} to allow it"
