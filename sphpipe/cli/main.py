"""The ``sphpipe`` command: its subcommands, and how errors and warnings reach the terminal."""

from __future__ import annotations

import atexit
import copy
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from sphpipe.cli.build_command import build
from sphpipe.cli.cache_command import cache
from sphpipe.cli.demo_command import demo
from sphpipe.cli.eval_command import evaluate
from sphpipe.cli.fit_command import fit
from sphpipe.cli.flags import GroupedCommand
from sphpipe.cli.grid_command import grid
from sphpipe.cli.heights_command import heights
from sphpipe.cli.info_command import info
from sphpipe.cli.models_command import models
from sphpipe.cli.plot_command import plot
from sphpipe.cli.verify_command import verify
from sphpipe.errors import SphpipeError, SphpipeWarning
from sphpipe.version import __version__

# More than a small `eval` makes, and few enough to take little memory.
_OBJECTS_OF_IMPORTS = 300_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _examples(*lines: str) -> str:
    # The backspace keeps Click from filling the lines into a paragraph.
    return "\b\nExamples:\n" + "\n".join(f"  sphpipe {line}" for line in lines)


app.command(
    "build",
    cls=GroupedCommand,
    epilog=_examples(
        "build egm96_15.gtx geoid.zarr",
        "build era5.nc t.zarr --variable t",
        "build EGM2008.gfc g.zarr --quantity gravity --heights 0,9000",
    ),
)(build)
app.command(
    "eval",
    cls=GroupedCommand,
    epilog=_examples(
        "eval egm2008 survey.csv --quantity geoid -o out.csv",
        "eval era5.nc stations.csv --variable t2m",
        "eval geoid.zarr track.csv -o heights.csv",
        "eval igrf.zarr orbit.parquet --height alt_km --time 2025-06-30",
    ),
)(evaluate)
app.command(
    "grid",
    cls=GroupedCommand,
    epilog=_examples(
        "grid egm2008 --quantity geoid --step 2.5m -o geoid.tif",
        "grid egm2008 --quantity gravity_anomaly --step 1m --region 5,15,42,52 -o alps.nc",
        "grid geoid.zarr --like dem.tif -o geoid_on_dem.tif",
    ),
)(grid)
app.command(
    "heights",
    cls=GroupedCommand,
    epilog=_examples(
        "heights egm2008 dem.tif -o dem_ellipsoidal.tif --to ellipsoidal",
        "heights us_noaa_g2018p0.tif survey.laz -o survey_msl.laz --to orthometric",
        "heights egm96 tiles/ -o converted/ --to ellipsoidal --workers 4",
    ),
)(heights)
app.command("fit", epilog=_examples("fit stations.csv --values anomaly --degree 30 -o model.txt"))(
    fit
)
app.command("info")(info)
app.command(
    "verify",
    epilog=_examples("verify geoid.zarr --source egm96_15.gtx"),
    context_settings={"allow_extra_args": True},
)(verify)
app.command(
    "plot",
    epilog=_examples(
        "plot geoid.zarr -o europe.png --region -10,40,35,70",
        "plot geoid.zarr -o tiles.png --kind tiles --points track.csv",
    ),
)(plot)
app.command("models", epilog=_examples("models magnetic", "models egm2008"))(models)
app.command("cache")(cache)
app.command("demo")(demo)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sphpipe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fields on the sphere at scattered points, with a stated error bound."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _narrowed(arguments: Sequence[str]) -> typer.Typer:
    """The app with only the command that is named, as Typer prepares every option that it has."""
    named = [x for x in app.registered_commands if x.name in arguments[:1]]
    narrowed = copy.copy(app)
    narrowed.registered_commands = named or app.registered_commands
    return narrowed


def _collect_seldom_at_first() -> None:
    """Put off the first search for cycles until the imports are done, whose objects all last."""
    usual = gc.get_threshold()

    def restore(phase: str, _: Any) -> None:
        if phase == "stop":
            gc.set_threshold(*usual)
            gc.callbacks.remove(restore)

    gc.callbacks.append(restore)
    gc.set_threshold(_OBJECTS_OF_IMPORTS)


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 1 for bad input, and 2 for bad usage."""
    if argv is None:
        # The process is about to end, and a last collection of Numba's objects takes 0.7 s.
        atexit.register(gc.freeze)
        _collect_seldom_at_first()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # On Windows a pipe takes cp1252, which has no δ or ≤.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", SphpipeWarning)
        warnings.showwarning = _show_warning
        try:
            _narrowed(sys.argv[1:] if argv is None else argv)(argv, prog_name="sphpipe")
        except SphpipeError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(1)
        except MemoryError:
            print("error: out of memory. Use fewer workers or a smaller field.", file=sys.stderr)
            sys.exit(1)
