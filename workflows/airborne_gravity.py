"""Remove a global model from an airborne gravity survey, and plot what is left.

    python workflows/airborne_gravity.py --model EGM2008.gfc --survey flights.csv

The survey has the columns line, lat, lon, height (metres above the ellipsoid) and disturbance
(mGal). A model or survey that is not given is generated.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import generated
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sphpipe


def with_model(survey: pd.DataFrame, model: sphpipe.Model) -> pd.DataFrame:
    """The survey with the model's gravity disturbance at each point, in mGal."""
    heights = survey.height.min(), survey.height.max()
    field = sphpipe.build(model, quantity="gravity_disturbance", heights=heights, eps=1e-6)
    print(f"The model is evaluated within {field.error_bound:.1g} mGal.")
    return field.assign(survey, name="model")


def plot(survey: pd.DataFrame, title: str) -> Figure:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplot_mosaic([["model", "residual"], ["line"] * 2], height_ratios=[3, 2])
    largest = survey.residual.abs().max()
    styles = {"model": {}, "residual": {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}}
    for name, style in styles.items():
        dots = axes[name].scatter(survey.lon, survey.lat, c=survey[name], s=14, **style)
        figure.colorbar(dots, label="mGal")
        axes[name].set(title=name.capitalize(), xlabel="Longitude (°)", ylabel="Latitude (°)")
        axes[name].set_aspect(1 / np.cos(np.radians(survey.lat.mean())))
    name = survey.line[survey.residual.abs().idxmax()]
    line = survey[survey.line == name]
    axes["line"].plot(line.disturbance.to_numpy(), ".", markersize=3, label="Observed")
    axes["line"].plot(line.model.to_numpy(), label="Model at flight height")
    axes["line"].set(title=f"Line {name}", xlabel="Sample", ylabel="Gravity disturbance (mGal)")
    axes["line"].legend()
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--model", help="a gravity model's file or URL")
    parser.add_argument("--survey", help="a CSV file")
    parser.add_argument(
        "--output", type=Path, default=Path("airborne-gravity"), help="a new folder"
    )
    parser.add_argument("--degree", type=int, default=180, help="of a generated model")
    parser.add_argument("--samples", type=int, default=400, help="on each generated line")
    job = parser.parse_args(arguments)
    if job.output.exists():
        parser.error(f"{job.output} exists. Remove it, or choose another --output.")
    made_up = " and ".join(name for name in ("model", "survey") if getattr(job, name) is None)
    notice = f"Generated, not real data: the {made_up}" if made_up else f"Model: {job.model}"
    print(f"{notice}.")

    model = sphpipe.read_model(job.model) if job.model else generated.gravity_model(job.degree)
    if job.survey:
        survey = pd.read_csv(job.survey, dtype={"line": str})
        if lacking := {"line", "lat", "lon", "height", "disturbance"} - set(survey):
            parser.error(f"{job.survey} lacks the columns {', '.join(sorted(lacking))}.")
        survey = with_model(survey, model)
    else:
        survey = with_model(generated.flight_lines(job.samples), model)
        survey["disturbance"] = survey.model + generated.buried_mass(survey)
    survey["residual"] = survey.disturbance - survey.model

    job.output.mkdir(parents=True)
    survey.to_csv(job.output / "survey.csv", index=False)
    plot(survey, f"Airborne gravity survey\n{notice}").savefig(job.output / "survey.png", dpi=110)
    print(f"Wrote survey.csv and survey.png in {job.output}/.")


if __name__ == "__main__":
    main()
