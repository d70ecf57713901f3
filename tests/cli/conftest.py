from tests.api.conftest import api, ring, start_api

__all__ = ["api", "ring", "start_api"]
