"""Build, verify and evaluate on a cluster whose members share only a network.

    python -m tests.cluster.namespaces

A scheduler, two workers, an S3 server and the client each get their own network, mount and process
namespaces. Needs Linux, root, util-linux, iproute2 and the `test` extra.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).parents[2])

from tests.cluster.network import USUAL_FOLDERS, Network

SECONDS = 600
PYTHON = sys.executable
STEP = (PYTHON, "-m", "tests.cluster.client")
MODEL, STORE = "s3://inputs/model.txt", "s3://results/field.zarr"


def prove_isolation(network):
    spaces = [
        Path(f"/proc/{pid}/ns/{kind}").readlink()
        for pid in ("self", *(node.pid for node in network.nodes))
        for kind in ("net", "mnt")
    ]
    assert len(set(spaces)) == len(spaces), "two nodes share a namespace"
    own = [*(network.folder / name for name in ("work", "temp", "numba")), Path("/dev/shm")]
    mark = network.folder.name
    for node in network.nodes:
        routes = [route["dst"] for route in json.loads(network.run(node, "ip", "-json", "route"))]
        assert routes == ["10.77.0.0/24"], f"{node.name} has routes to {routes}"
        network.run(node, "touch", *(folder / f"{mark}-{node.name}" for folder in own))
        writable = network.run(node, "find", *USUAL_FOLDERS, "-maxdepth", "0", "-writable")
        assert not writable, f"{node.name} can write to {writable}"
    for node in network.nodes:
        seen = network.run(node, "find", *own, "-name", f"{mark}-*", "-printf", r"%f\n").split()
        assert seen == [f"{mark}-{node.name}"] * len(own), f"{node.name} sees {seen}"
        print(f"{node.name} at {node.address}: no route beyond the bridge; sees only its own files")
    assert not [*network.folder.iterdir(), *Path("/dev/shm").glob(f"{mark}-*")]


def run_cluster(network, s3, scheduler, client, workers):
    address = f"tcp://{scheduler.address}:8786"
    storage = {"endpoint_url": f"http://{s3.address}:9000", "key": "dummy", "secret": "not-real"}
    options = [f"--storage-option={key}={value}" for key, value in storage.items()]

    def dask(node, *arguments):
        quiet = ("--no-dashboard", f"--dashboard-address={node.address}:0")
        network.serve(node, PYTHON, "-m", "dask", *arguments, f"--host={node.address}", *quiet)

    def sphpipe(*arguments):
        print("$ sphpipe", *arguments)
        print(network.run(client, PYTHON, "-m", "sphpipe", *arguments, *options))

    def tasks_so_far():
        network.run(client, *STEP, "tasks", address)
        counts = json.loads(network.run(client, "cat", "tasks.json"))
        return {worker: Counter(counts.get(worker.address, {})) for worker in workers}

    def on_cluster(output, *arguments):
        """Run a command, see that each worker wrote some of its output, and name its tasks."""
        before = dict(finished)
        sphpipe(*arguments, "--scheduler", address)
        finished.update(tasks_so_far())
        for worker in workers:
            tasks = finished[worker] - before[worker]
            request = rf"^{re.escape(worker.address)} .*PUT {output.removeprefix('s3:/')}"
            writes = len(re.findall(request, network.log(s3), re.MULTILINE))
            print(f"  {worker.name}: {writes} writes to the bucket; tasks {dict(tasks)}")
            assert tasks, f"{worker.name} ran no task"
            assert writes, f"{worker.name} wrote nothing"
        return {name for worker in workers for name in finished[worker] - before[worker]}

    network.serve(s3, PYTHON, "-m", "moto.server", "-H", s3.address, "-p", 9000)
    dask(scheduler, "scheduler", "--port=8786")
    for worker in workers:
        dask(worker, "worker", address, "--nthreads=1", "--memory-limit=2GB", "--no-nanny")
    network.run(client, *STEP, "await_port", s3.address, 9000)
    print("uploaded", network.run(client, *STEP, "upload", json.dumps(storage)))
    finished = tasks_so_far()

    # Dask keeps a few bands on the worker that holds the source. A fine grid has more.
    on_cluster(STORE, "build", MODEL, STORE, "--oversampling=7")
    sphpipe("verify", STORE, "--source", MODEL)
    names = {}
    for plan in ("local", "shuffle"):
        output = f"s3://results/{plan}/"
        arguments = ("s3://inputs/points/", "-o", output, "--name=value", f"--plan={plan}")
        names[plan] = on_cluster(output, "eval", STORE, *arguments)
    assert "shuffle-transfer" in names["shuffle"] - names["local"], "a plan other than asked ran"
    print(network.run(client, *STEP, "compare", json.dumps(storage)))


def host_links():
    links = subprocess.check_output(["ip", "-json", "link"], timeout=30)
    return {link["ifname"] for link in json.loads(links)}


def main():
    if os.geteuid() or not all(map(shutil.which, ("ip", "unshare", "nsenter", "findmnt"))):
        sys.exit("This needs root, iproute2 and util-linux.")
    if not __debug__:
        sys.exit("The checks are assertions. Run this without -O.")
    sys.stdout.reconfigure(line_buffering=True)
    links = host_links()
    with Network(SECONDS) as network:
        names = ("s3", "scheduler", "client", "worker-1", "worker-2")
        s3, scheduler, client, *workers = map(network.add, names)
        assert host_links() == links, "this machine's network has changed"
        prove_isolation(network)
        try:
            run_cluster(network, s3, scheduler, client, workers)
        except Exception:
            for node in (s3, scheduler, *workers):
                print(f"--- {node.name}", *network.log(node).splitlines()[-12:], sep="\n")
            raise
    assert not [node.name for node in network.nodes if Path(f"/proc/{node.pid}").exists()]
    print("passed; the namespaces and their processes are gone")


if __name__ == "__main__":
    main()
