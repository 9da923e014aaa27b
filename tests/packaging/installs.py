"""Install the last commit into clean environments, in every way that a user can, and use it.

    python tests/packaging/installs.py python3.11 python3.13
    python tests/packaging/installs.py --lowest python3.11

This needs git, uv, the `test` extra and the package index, and takes minutes, so pytest does not
collect it. The Azure job runs if ``azurite-blob`` (npm's ``azurite``) is on the path, and the GCS
job if ``fake-gcs-server`` (from github.com/fsouza/fake-gcs-server) is.
The read-only run needs Linux's ``unshare``, and root or user namespaces.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
JOBS = Path(__file__).with_name("jobs.py").resolve()
UV = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
# Each extra has a job of its name.
LOCAL_EXTRAS = ("dashboard", "excel", "geo", "geotiff", "grib", "http", "netcdf", "plot")
BUCKET_EXTRAS = ("azure", "gcs", "s3")
SERVERS = {}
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
    return call(UV, *arguments)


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


@contextmanager
def servers(scratch):
    """Start a server on loopback for each kind of URL, and tell the jobs where they are."""
    sys.path.insert(0, str(CHECKOUT))
    from tests.packaging.emulators import azure_server, gcs_server
    from tests.servers import http_server, s3_server

    folder = tempfile.mkdtemp(dir=scratch)
    wanted = {"http": http_server(folder), "s3": s3_server()}
    if program := shutil.which("fake-gcs-server"):
        wanted["gcs"] = gcs_server(program)
    if program := shutil.which("azurite-blob"):
        wanted["azure"] = azure_server(program)
    with ExitStack() as stack:
        SERVERS.update({name: stack.enter_context(x) for name, x in wanted.items()}, folder=folder)
        yield


def install(scratch, python, *requirements, pip=False):
    """A new environment, always at one path, so that bytecode is compiled only once."""
    environment = scratch / "environment"
    shutil.rmtree(environment, ignore_errors=True)
    uv("venv", "--python", python, *["--seed"] * pip, environment)
    uv("pip", "install", "--python", environment, *requirements)
    return environment


def use(environment, label, *jobs, read_only=False):
    scratch = environment.parent
    home, folder = tempfile.mkdtemp(dir=scratch), tempfile.mkdtemp(dir=scratch)
    path = f"{Path(UV).parent}{os.pathsep}{os.environ['PATH']}"
    variables = {
        "AWS_EC2_METADATA_DISABLED": "true",
        # Or gcsfs asks for the bucket's kind over gRPC, which the emulator does not speak.
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
        "SERVERS": json.dumps(SERVERS),
        # For pip and uv, which need the user's settings to find the package index.
        "USER_ENVIRONMENT": json.dumps({**os.environ, "PATH": path}),
        "HOME": home,
        "PATH": f"{environment / 'bin'}{os.pathsep}{path}",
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


def use_bucket(environment, label, extra):
    if extra in SERVERS:
        use(environment, label, "main", extra)
    else:
        print(f"NOT RUN, for lack of an emulator: {extra}", flush=True)


def every_source(scratch, python, sources):
    environment = install(scratch, python, sources["wheel"], pip=True)
    # First, while no machine code is cached.
    use(environment, "read-only wheel", "unwritable", "main", read_only=True)
    use(environment, "wheel", "main", "missing_extras")
    use(install(scratch, python, sources["git"]), "git, without pip", "main", "missing_plot")
    environment = install(scratch, python, f"{sources['source archive']}[all]")
    for extra in BUCKET_EXTRAS:
        use_bucket(environment, "source archive with all extras", extra)


def lowest_bounds(scratch, python, sources):
    def lowest(*extras):
        # Given as a file, the dependencies count as direct. Those of a wheel would not.
        direct = ["-r", scratch / "clone/pyproject.toml", *(f"--extra={x}" for x in extras)]
        environment = install(scratch, python, "--resolution=lowest-direct", *direct)
        uv("pip", "install", "--python", environment, "--no-deps", sources["wheel"])
        print(*uv("pip", "freeze", "--python", environment).split(), flush=True)
        return environment

    jobs = ("main", "compact", "shuffle", "accessor", *LOCAL_EXTRAS)
    use(lowest(*LOCAL_EXTRAS), "lowest bounds", *jobs)
    # One by one, since each asks for an fsspec of its own and would lift the others.
    for extra in BUCKET_EXTRAS:
        use_bucket(lowest(extra), "lowest bounds", extra)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="+", metavar="PYTHON")
    parser.add_argument("--lowest", action="store_true", help="use the oldest dependencies allowed")
    arguments = parser.parse_args()
    if not UV:
        parser.error("uv is not on the path. Install it: pip install uv")
    with tempfile.TemporaryDirectory() as scratch, servers(Path(scratch)):
        sources = make_sources(Path(scratch))
        for python in arguments.pythons:
            (lowest_bounds if arguments.lowest else every_source)(Path(scratch), python, sources)
