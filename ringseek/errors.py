"""What the client raises. An incomplete answer is not an error: look at its `complete`."""


class RingseekError(Exception):
    """The base of the client's errors."""


class ConnectionFailed(RingseekError):
    """No peer answered at the URL, or its answer was cut short."""


class ApiError(RingseekError):
    """The peer refused the request."""

    def __init__(
        self, status: int, code: str, message: str, retry_after_s: float | None = None
    ) -> None:
        super().__init__(status, code, message, retry_after_s)
        self.status = status
        self.code = code
        self.message = message
        self.retry_after_s = retry_after_s

    def __str__(self) -> str:
        return self.message
