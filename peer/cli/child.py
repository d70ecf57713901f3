"""One `ringseek run` process, as its parent sees it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple


class PeerPlan(NamedTuple):
    name: str
    directory: Path
    flags: list[str]


class Addresses(NamedTuple):
    peer: str
    api: str


class Child:
    def __init__(self, plan: PeerPlan, seed: str | None) -> None:
        self.name = plan.name
        self.log = plan.directory / "peer.log"
        # -P, or a directory named "peer" where the user stands would be imported instead.
        command = [sys.executable, "-P", "-m", "peer", "run", "--stop-with-stdin", *plan.flags]
        command += [f"--name={plan.name}", f"--data-dir={plan.directory}"]
        if seed is not None:
            command.append(f"--join={seed}")
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                # The user's settings for a real peer must not join these to a real fleet.
                env={k: v for k, v in os.environ.items() if not k.upper().startswith("RINGSEEK_")},
                # Ctrl-C then reaches only the parent, which can tell a stop from a crash.
                start_new_session=True,
            )

    def addresses(self) -> Addresses | None:
        """None until it listens. Only its log can say which ports it got."""
        for line in self._lines():
            if line.startswith("{") and line.endswith("}\n"):
                event = json.loads(line)
                if event["event"] == "listening":
                    return Addresses(event["advertise"], event["api"])
        return None

    def ending(self) -> str | None:
        """How it ended, or None if it is running."""
        match self.process.poll():
            case None:
                return None
            case 0:
                return "left the ring"
            case int(status) if status < 0:
                return f"was killed by signal {-status}"
            case status:
                last_words = "".join(self._lines()[-1:]).strip().removeprefix("ringseek: ")
                return f"failed: {last_words or f'exit status {status}'}"

    def ask_to_stop(self) -> None:
        self.process.terminate()
        # A peer that the user has paused would never see the request.
        self.process.send_signal(signal.SIGCONT)

    def reap(self, patience_s: float) -> None:
        with self.process:
            try:
                self.process.wait(patience_s)
            except subprocess.TimeoutExpired:
                self.process.kill()

    def _lines(self) -> list[str]:
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return [line.decode(errors="replace") for line in log]
