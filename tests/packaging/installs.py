"""Install the last commit into clean environments, in every way that a user can, and use it.

    python tests/packaging/installs.py python3.11 python3.13
    python tests/packaging/installs.py --lowest python3.11

This needs git, uv and the package index, and takes minutes, so pytest does not collect it.
The read-only run needs Linux's ``unshare``, and root or user namespaces.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
JOBS = Path(__file__).with_name("jobs.py").resolve()
LOWEST_EXTRAS = ("geotiff", "grib", "http", "netcdf", "plot")
STRAYS = ("EGM2008.gfc", "notes/todo.txt", "field.zarr/zarr.json", "sphpipe/__pycache__/x.nbi")
# The mounts last as long as the command, and no other process sees them.
READ_ONLY = """
for folder in "$1" "$HOME"; do
    mount --bind "$folder" "$folder" && mount -o remount,bind,ro "$folder" || exit
done
shift && exec "$@"
"""


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"failed: {' '.join(done.args)}\n{done.stdout}{done.stderr}")
    return done.stdout


def uv(*arguments):
    return call(shutil.which("uv", path=Path(sys.executable).parent) or "uv", *arguments)


def make_sources(scratch):
    """Build from a clone that is as untidy as a checkout in use."""
    clone = scratch / "clone"
    call("git", "clone", CHECKOUT, clone)
    print("commit", call("git", "-C", clone, "rev-parse", "--short", "HEAD"), end="", flush=True)
    for name in STRAYS:
        (clone / name).parent.mkdir(exist_ok=True)
        (clone / name).write_text("stray")
    uv("build", "--python", sys.executable, "--out-dir", scratch / "dist", clone)
    (wheel,), (archive,) = scratch.glob("dist/*.whl"), scratch.glob("dist/*.tar.gz")
    check_contents(wheel, archive, set(call("git", "-C", clone, "ls-files").splitlines()))
    return {"wheel": wheel, "source archive": archive, "git": f"git+{clone.as_uri()}"}


def check_contents(wheel, archive, tracked):
    with zipfile.ZipFile(wheel) as opened:
        shipped = {name for name in opened.namelist() if ".dist-info/" not in name}
    package = {name for name in tracked if name.startswith("sphpipe/")}
    assert shipped == package, f"the wheel and the package differ: {shipped ^ package}"
    assert "sphpipe/py.typed" in shipped
    with tarfile.open(archive) as opened:
        packed = {name.partition("/")[2] for name in opened.getnames()} - {"PKG-INFO"}
    assert packed <= tracked, f"stray files in the source archive: {packed - tracked}"
    print("ok  the wheel is the package, and the source archive has no stray file", flush=True)


def install(scratch, python, *requirements):
    """A new environment, always at one path, so that bytecode is compiled only once."""
    environment = scratch / "environment"
    shutil.rmtree(environment, ignore_errors=True)
    uv("venv", "--python", python, environment)
    uv("pip", "install", "--python", environment, *requirements)
    return environment


def use(environment, label, *jobs, read_only=False):
    scratch = environment.parent
    home, folder = tempfile.mkdtemp(dir=scratch), tempfile.mkdtemp(dir=scratch)
    variables = {
        "HOME": home,
        "PATH": f"{environment / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPYCACHEPREFIX": str(scratch / "bytecode"),
        "PYTHONSAFEPATH": "1",
    }
    command = [environment / "bin/python", JOBS, *jobs]
    if read_only:
        namespace = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
        command = [*namespace, "sh", "-c", READ_ONLY, "sh", environment, *command]
    version = call(environment / "bin/python", "--version").strip()
    call(*command, cwd=folder, env=variables)
    print(f"ok  {version}, {label}: {', '.join(jobs)}", flush=True)


def every_source(scratch, python, sources):
    for label, source in sources.items():
        environment = install(scratch, python, source)
        if label == "wheel":
            # First, while no machine code is cached.
            use(environment, "read-only wheel", "unwritable", "main", read_only=True)
            use(environment, label, "main", "missing_extras")
        else:
            use(environment, label, "main")


def lowest_bounds(scratch, python, sources):
    # Given as a file, the dependencies count as direct. Those of a wheel would not.
    direct = ["-r", scratch / "clone/pyproject.toml", *(f"--extra={x}" for x in LOWEST_EXTRAS)]
    environment = install(scratch, python, "--resolution=lowest-direct", *direct, sources["wheel"])
    print(*uv("pip", "freeze", "--python", environment).split(), flush=True)
    use(environment, "lowest bounds", "main", "compact", "shuffle", "accessor", "extras")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="+", metavar="PYTHON")
    parser.add_argument("--lowest", action="store_true", help="use the oldest dependencies allowed")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sources = make_sources(Path(scratch))
        for python in arguments.pythons:
            (lowest_bounds if arguments.lowest else every_source)(Path(scratch), python, sources)
