"""URLs through the public functions and the commands."""

import io
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe.cli.storage import storage_options
from sphpipe.errors import AccessError, InputError, StoreError
from sphpipe.files.locate import locate
from sphpipe.store.cache import TILE_CACHE
from sphpipe.store.root import open_store
from tests.in_place import datasets
from tests.oracle import direct_sum, random_coefficients
from tests.servers import SECRET
from tests.waiting import PATIENCE

C, S = random_coefficients(8, 0)
MODEL = sphpipe.Model.from_arrays(C, S)
RNG = np.random.default_rng(0)
LAT, LON = RNG.uniform(-90, 90, 400), RNG.uniform(-180, 180, 400)
POINTS = pd.DataFrame({"lat": LAT, "lon": LON})
TRUTH = direct_sum(C, S, LAT, LON)


def assert_true(values, bound, factor=1):
    assert np.abs(np.asarray(values) - factor * TRUTH).max() <= bound


@pytest.fixture
def tiled(tmp_path, web, small_tiles):
    """A store of many tiles on the web server: its URL, and the same field from disk."""
    model = sphpipe.Model.from_arrays(*random_coefficients(60, 1))
    return f"{web.url}/a.zarr", sphpipe.build(model, tmp_path / "a.zarr")


def tiles_asked(traffic):
    return [request.path for request in traffic.requests if "/series/c/" in request.path]


def test_a_store_is_built_read_and_replaced_in_a_bucket(s3, run, caplog):
    caplog.set_level(logging.DEBUG)
    url, options = f"{s3.url}/a.zarr", s3.options | {"token": f"token-{SECRET}"}
    s3.folder.child("a.zarr.old/keep").write(b"1")
    sphpipe.build(MODEL, url, storage_options=options)
    s3.traffic.clear()
    field = sphpipe.open_field(url, storage_options=options)
    assert [request.method for request in s3.traffic.requests] == ["GET"]
    assert_true(field.evaluate(lat=LAT, lon=LON), field.error_bound)
    assert len(s3.traffic.requests) == 2 + len(set(tiles_asked(s3.traffic)))

    with pytest.raises(StoreError, match="already holds"):
        sphpipe.build(MODEL, url, storage_options=options)
    twice = sphpipe.Model.from_arrays(2 * C, 2 * S)
    field = sphpipe.build(twice, url, storage_options=options, overwrite=True)
    assert_true(field.evaluate(lat=LAT, lon=LON), field.error_bound, 2)
    assert s3.folder.child("a.zarr.old").keys() == ["keep"]
    assert not s3.folder.child("a.zarr/_next").exists()
    info = run("info", url, *s3.flags)
    assert (info.code, "error bound" in info.out) == (0, True)
    root = s3.folder.child("a.zarr/zarr.json").read()
    assert SECRET not in f"{caplog.text} {info} {root} {field!r}"

    tile = xr.open_zarr(url, storage_options=options).series[0, 0, ::7, ::7]
    lat, lon = xr.broadcast(tile.lat, tile.lon)
    expected = 2 * direct_sum(C, S, lat.values, lon.values)
    assert np.abs(tile.values - expected).max() <= tile.encoding["scale_factor"] / 2 + 1e-10


def test_a_source_from_a_signed_url_builds_into_a_bucket(s3, web, tmp_path, run):
    rows = [f"{n} {m} {C[n, m]:.17e} {S[n, m]:.17e}\n" for n in range(9) for m in range(n + 1)]
    head = "modelname test\nmax_degree 8\nnorm fully_normalized\n"
    head += "earth_gravity_constant 3.986e14\nradius 6378137\nend_of_head\n"
    (tmp_path / "m.gfc").write_text(head + "".join(f"gfc {row}" for row in rows))
    web.traffic.fault = lambda _: "short" if len(web.traffic.requests) % 2 else None
    source = web.url.replace("//", f"//me:{SECRET}@") + f"/m.gfc?sig={SECRET}"
    done = run("build", source, s3.url, "--quantity", "series", *s3.flags)
    assert done.code == 0, done.err
    field = sphpipe.open_field(s3.url, storage_options=s3.options)
    assert_true(field.evaluate(lat=LAT, lon=LON), field.error_bound)
    assert SECRET not in f"{done} {s3.folder.child('zarr.json').read()}"


@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t/"])
def test_points_and_outputs_may_lie_in_a_bucket(s3, run, name, on_workers, request):
    field = sphpipe.build(MODEL, f"{s3.url}/a.zarr", storage_options=s3.options)
    points, out = f"{s3.url}/in/{name}", f"{s3.url}/out/{name}"
    if name == "t/":
        s3.folder.child("in/t/0.parquet").write(POINTS[:100].to_parquet(index=False))
        s3.folder.child("in/t/1.parquet").write(POINTS[100:].to_parquet(index=False))
    else:
        content = POINTS.to_csv(index=False).encode() if "csv" in name else POINTS.to_parquet()
        locate(points, s3.options).write(content)
    command = ["eval", f"{s3.url}/a.zarr", points, "-o", out, *s3.flags]
    if on_workers:
        command += ["--scheduler", request.getfixturevalue("client").scheduler.address]
    done = run(*command)
    assert done.code == 0, done.err
    assert "--overwrite" in run(*command).err
    if not on_workers:
        assert run(*command, "--overwrite").code == 0
    table = (pd.read_csv if "csv" in name else pd.read_parquet)(out, storage_options=s3.options)
    assert_true(table.series, field.error_bound)


def test_signed_points_are_evaluated_from_a_failing_server(tiled, web, tmp_path, run):
    url, local = tiled
    POINTS.to_parquet(tmp_path / "p.parquet")
    seen = set()

    def fail_the_first_of_each(request):
        if (key := (request.path, request.headers.get("Range"))) not in seen:
            seen.add(key)
            return [503, "short", "reset"][len(seen) % 3]

    web.traffic.fault = fail_the_first_of_each
    done = run("eval", f"{url}?sig=1", f"{web.url}/p.parquet?sig=1")
    assert done.code == 0, done.err
    values = pd.read_csv(io.StringIO(done.out)).series
    np.testing.assert_allclose(values, local.evaluate(lat=LAT, lon=LON), 0, local.error_bound)
    assert {request.query for request in web.traffic.requests} == {"sig=1"}


@pytest.mark.parametrize(("offset", "count"), [(0.5, 1), (0, 4)], ids=["inside", "corner"])
def test_a_cold_query_within_one_degree_reads_at_most_four_tiles(
    tiled, web, tmp_path, offset, count
):
    url, local = tiled
    tiling = open_store(locate(tmp_path / "a.zarr")).manifest.terms[0].array.tiling
    nodes = xr.open_zarr(tmp_path / "a.zarr").series[1, 2]
    lat, lon = (
        float(axis[halo + int(offset * side)]) + np.random.default_rng(seed).uniform(-0.5, 0.5, 100)
        for seed, axis, halo, side in zip(
            (1, 2), (nodes.lat, nodes.lon), tiling.halo, tiling.tile_shape, strict=True
        )
    )
    values = sphpipe.open_field(url).evaluate(lat=lat, lon=lon)
    np.testing.assert_array_equal(values, local.evaluate(lat=lat, lon=lon))
    assert (len(tiles_asked(web.traffic)), len(web.traffic.requests)) == (count, count + 2)


def test_tiles_travel_together_and_with_the_list_of_checksums(tiled, web):
    field, meeting = sphpipe.open_field(tiled[0]), threading.Barrier(17, timeout=PATIENCE)

    def hold_the_first_17(request):
        if request in web.traffic.requests[1:18]:
            with suppress(threading.BrokenBarrierError):
                meeting.wait()

    web.traffic.fault = hold_the_first_17
    field.evaluate(lat=LAT, lon=LON)
    assert web.traffic.most_at_once == 16 + 1


def test_threads_share_each_read(tiled, web, monkeypatch):
    field, request = sphpipe.open_field(tiled[0]), TILE_CACHE.request
    askers, all_have_asked = set(), threading.Event()

    def noted(*arguments):
        future = request(*arguments)
        askers.add(threading.get_ident())
        if len(askers) == 4:
            all_have_asked.set()
        return future

    # No tile arrives before each thread has asked for its first.
    monkeypatch.setattr(TILE_CACHE, "request", noted)
    web.traffic.fault = lambda _: None if all_have_asked.wait(PATIENCE) else 403
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: field.evaluate(lat=LAT, lon=LON), range(4)))
    paths = [request.path for request in web.traffic.requests]
    assert len(paths) == len(set(paths)) > 16


def test_a_failed_read_is_not_remembered(tiled, web):
    field = sphpipe.open_field(tiled[0])
    web.traffic.fault = lambda _: 403
    with pytest.raises(AccessError, match="denied"):
        field.evaluate(lat=1, lon=2)
    web.traffic.clear()
    assert field.evaluate(lat=1, lon=2) == tiled[1].evaluate(lat=1, lon=2)


def test_commands_refuse_to_write_to_http_and_show_no_secret(tiled, web, tmp_path, run):
    with pytest.raises(AccessError, match="read-only"):
        sphpipe.build(MODEL, f"{web.url}/b.zarr")
    POINTS.to_csv(tmp_path / "p.csv")
    for name in (f"o.csv?s={SECRET}", "o/"):
        done = run("eval", tiled[0], tmp_path / "p.csv", "-o", f"{web.url}/{name}")
        assert (done.code, "read-only" in done.err, SECRET in done.err) == (1, True, False)
    done = run("info", f"{web.url}/absent?s={SECRET}")
    assert (done.code, "no such store" in done.err, SECRET in done.err) == (1, True, False)


def test_options_are_typed_and_nested_and_secrets_stay_text():
    pairs = "anon=True timeout=2.5 key=007 secret=1234 token={a= s3.a.b=3 s3.c=null n=007"
    assert storage_options([*pairs.split(), 'k={"a": [1]}', 'q="12"', "headers.X-N=1"]) == {
        **{"anon": True, "timeout": 2.5, "key": "007", "secret": "1234", "token": "{a="},
        **{"s3": {"a": {"b": 3}, "c": None}, "n": "007", "k": {"a": [1]}, "q": "12"},
        "headers": {"X-N": "1"},
    }


@pytest.mark.parametrize("pair", ["{}", "{}=", "={}", "a={}", "a.b.c={}", "b=[{}"])
def test_a_bad_option_is_named_by_its_number_alone(pair):
    with pytest.raises(InputError, match="number 2") as caught:
        storage_options(["a=1", pair.format(SECRET)])
    assert SECRET not in str(caught.value)
    assert caught.value.__context__ is None


def test_the_command_reads_each_touched_chunk_of_a_dataset_in_a_bucket_once(s3, run, tmp_path):
    url, points, chunks = f"{s3.url}/era.zarr", datasets.flight(), (2, 2, 19, 24)
    data = xr.Dataset({"t": datasets.field(), "u": datasets.field(1)})
    data.chunk(dict(zip(data.t.dims, chunks, strict=True))).to_zarr(
        url, storage_options=s3.options, consolidated=False
    )
    pd.DataFrame(points | {"p_Pa": 100 * points["level"]}).to_parquet(tmp_path / "in.parquet")
    options = "--variable", "t", "--variable", "u", "--at", "level=p_Pa", "--method", "linear"
    out = tmp_path / "out.parquet"
    s3.traffic.clear()
    assert run("eval", url, tmp_path / "in.parquet", "-o", out, *options, *s3.flags).code == 0
    for name in "tu":
        found = [each.path.partition(f"/{name}/c/")[2] for each in s3.traffic.requests]
        indices = [tuple(map(int, each.split("/"))) for each in found if each]
        assert sorted(indices) == sorted(datasets.touched(points, chunks, 0))
        expected = data[name].sph.interp(datasets.along(points), "linear")
        np.testing.assert_allclose(pd.read_parquet(out)[name], expected, rtol=0, atol=1e-12)
