"""How long to wait, given what we have seen of the network and of ourselves."""

from typing import Final

from peer.tuning import Tuning

_MAX_STRAIN: Final = 6
_MAX_NETWORK_S: Final = 3.0
_STRAIN_LASTS_S: Final = 5.0


class Timing:
    """Round trips are smoothed as TCP does it (RFC 6298), and strain kept as Lifeguard does.

    When our own loop runs late, healthy peers look slow. Each time it does, every timeout
    grows, and then shrinks again step by step.
    """

    __slots__ = ("_deviation_s", "_strain", "_strained_at", "_tuning", "round_trip_s")

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.round_trip_s = 0.0
        self._deviation_s = 0.0
        self._strain = 0.0
        self._strained_at = 0.0

    def measured(self, round_trip_s: float) -> None:
        # A reply that sat out a partition says nothing about the next one.
        round_trip_s = min(round_trip_s, 2 * max(self._tuning.patience_s, self.round_trip_s))
        error_s = round_trip_s - (self.round_trip_s or round_trip_s)
        self._deviation_s += (abs(error_s) - self._deviation_s) / 4
        self.round_trip_s = round_trip_s - error_s * 7 / 8

    def lagged(self, now: float) -> None:
        self._strain = min(_MAX_STRAIN, self._strain_at(now) + 1)
        self._strained_at = now

    def _strain_at(self, now: float) -> float:
        return max(0.0, self._strain - (now - self._strained_at) / _STRAIN_LASTS_S)

    def patience_s(self, now: float) -> float:
        """How long a peer that is well may take to answer a ping, a new connection included."""
        network_s = min(_MAX_NETWORK_S, 3 * self.round_trip_s + 4 * self._deviation_s)
        return max(self._tuning.patience_s, network_s) * (1 + self._strain_at(now) / 2)

    def suspicion_s(self, now: float) -> float:
        return self._tuning.suspicion_s + 2 * (self.patience_s(now) - self._tuning.patience_s)

    @property
    def mean_hop_s(self) -> float:
        """The papers' T_H."""
        return max(self._tuning.least_hop_s, self.round_trip_s / 2)

    @property
    def slow_hop_s(self) -> float:
        """A time that most hops keep within."""
        return max(self._tuning.least_hop_s, self.round_trip_s / 2 + self._deviation_s)
