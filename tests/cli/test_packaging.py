"""What is shipped runs by itself, far from the checkout.

The new environment borrows this one's dependencies, so the tests need no package index.
"""

import asyncio
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from ringseek import Client
from tests.cli.local_cluster import local_cluster
from tests.processes import CHECKOUT, environment

ENVIRONMENT = {name: value for name, value in environment().items() if name != "PYTHONPATH"}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(directory):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    run(*build, f"--outdir={directory}", CHECKOUT, cwd=directory)
    (built,) = directory.glob("*.whl")
    return built


def git_url(directory):
    """A repository of the files as they are now, so that it tests what is about to be committed."""
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    repository = directory / "repository"
    run("git", "init", repository, cwd=directory)
    git = ["git", f"--work-tree={CHECKOUT}", f"--git-dir={repository}/.git"]
    run(*git, "add", ".", cwd=CHECKOUT)
    author = ["-c", "user.name=Test", "-c", "user.email=test@ringseek.example"]
    run(*git, *author, "commit", "--no-gpg-sign", "--no-verify", "--message=Test", cwd=CHECKOUT)
    return f"git+{repository.as_uri()}"


def install(source, directory):
    home = directory / "venv"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    # A directory named in a .pth file has its own .pth files ignored, so the editable install of
    # the checkout does not come with it.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = home / "bin" / "python"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *offline, source(directory), cwd=directory)
    assert str(packages) in run(python, "-c", "import peer; print(peer.__file__)", cwd=directory)
    assert (packages / "ringseek" / "py.typed").exists()
    assert "--list" in run(home / "bin" / "ringseek-inventory", "--help", cwd=directory)
    return home / "bin" / "ringseek"


@pytest.mark.parametrize("source", [wheel, git_url])
async def test_an_install_runs_a_cluster(tmp_path, source):
    command = [await asyncio.to_thread(install, source, tmp_path)]
    flags = ["--peers=2", "--sample"]
    async with (
        local_cluster(tmp_path, *flags, command=command, env=ENVIRONMENT) as cluster,
        Client(cluster.urls["chicago"]) as client,
    ):
        answer = await client.query("service == postgres")
    assert (len(answer["results"]), answer["complete"]) == (12, True)
