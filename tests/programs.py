"""Other people's programs, for the tests that use the real thing."""

import os
import shutil
import sysconfig

import pytest


def program(name):
    """Its path. Where it is absent the test skips, unless the variable CI is set."""
    places = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    if path := shutil.which(name, path=places):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
