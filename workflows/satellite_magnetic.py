"""A model's magnetic field along a satellite's track, with a time for each point, and a plot.

    python workflows/satellite_magnetic.py --model CHAOS-8.1_core.shc --track swarm.csv

The track has the columns time (ISO 8601), lat (geodetic), lon and height (metres above the
ellipsoid). A model or track that is not given is generated.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import generated
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

import sphpipe

_PLOTTED_HOURS = 3


def with_field(track: pd.DataFrame, model: sphpipe.Model) -> pd.DataFrame:
    """The track with the vector and intensity in nT, and declination and inclination in degrees."""
    field = sphpipe.build(
        model, quantity="magnetic", heights=(track.height.min(), track.height.max())
    )
    print(f"The model is evaluated within {field.error_bound:.1g} nT.")
    return field.assign(track, name="B")


def plot(track: pd.DataFrame, title: str) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    figure.suptitle(title)
    ground, series = figure.subplots(2, height_ratios=[3, 2])
    dots = ground.scatter((track.lon + 180) % 360 - 180, track.lat, c=track.B_intensity, s=6)
    figure.colorbar(dots, label="Total intensity (nT)")
    ground.set(xlabel="Longitude (°)", ylabel="Latitude (°)", xlim=(-180, 180), ylim=(-90, 90))
    first = track[track.time <= track.time.min() + pd.Timedelta(hours=_PLOTTED_HOURS)]
    for name in ("east", "north", "up", "intensity"):
        series.plot(first.time, first[f"B_{name}"], label=name.capitalize())
    series.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    series.set(xlabel="Time (UTC)", ylabel="nT")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def generated_model() -> sphpipe.Model:
    with tempfile.TemporaryDirectory() as folder:
        generated.write_magnetic_model(Path(folder, "generated.shc"))
        return sphpipe.read_model(Path(folder, "generated.shc"))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--model", help="a magnetic model's file or URL")
    parser.add_argument("--track", help="a CSV file")
    parser.add_argument("--output", type=Path, default=Path("satellite-track"), help="a new folder")
    parser.add_argument("--start", default="2025-01-01", help="of a generated track")
    parser.add_argument("--samples", type=int, default=8640, help="of it, 10 s apart")
    job = parser.parse_args(arguments)
    if job.output.exists():
        parser.error(f"{job.output} exists. Remove it, or choose another --output.")
    made_up = " and ".join(name for name in ("model", "track") if getattr(job, name) is None)
    notice = f"Generated, not real data: the {made_up}" if made_up else f"Model: {job.model}"
    print(f"{notice}.")

    model = sphpipe.read_model(job.model) if job.model else generated_model()
    track = pd.read_csv(job.track) if job.track else generated.orbit(job.start, job.samples)
    if lacking := {"time", "lat", "lon", "height"} - set(track):
        parser.error(f"{job.track} lacks the columns {', '.join(sorted(lacking))}.")
    track["time"] = pd.to_datetime(track.time.astype("string"), format="ISO8601", utc=True)
    track = with_field(track, model)

    job.output.mkdir(parents=True)
    track.to_csv(job.output / "track.csv", index=False)
    plot(track, f"Satellite magnetic track\n{notice}").savefig(job.output / "track.png", dpi=110)
    print(f"Wrote track.csv and track.png in {job.output}/.")


if __name__ == "__main__":
    main()
