"""``sphpipe verify``."""

from typing import Annotated

from typer import Argument, Context, Option

from sphpipe.cli.cluster import Scheduler, Workers, connect
from sphpipe.cli.storage import StorageOption, storage_options
from sphpipe.errors import InputError, StoreError

_POINTS = 200


def verify(
    context: Context,
    store: Annotated[str, Argument(metavar="STORE", help="The store to check.")],
    source: Annotated[
        list[str] | None,
        Option(metavar="FILE...", help="The grid or models it was built from, to measure errors."),
    ] = None,
    correction: Annotated[
        str | None, Option(metavar="FILE", help="With --source: a geoid's correction series.")
    ] = None,
    mean: Annotated[
        str | None, Option(metavar="FILE", help="With --source: a water height's mean field.")
    ] = None,
    replace: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="With --source: each technical note of the build."),
    ] = None,
    points: Annotated[
        int | None,
        Option(
            min=0,
            max=10**6,
            metavar="N",
            help=f"Random points to compare with the source [{_POINTS}].",
        ),
    ] = None,
    degree: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Also test that the field has no degree above N."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    storage_option: StorageOption = None,
) -> None:
    """Check a store's checksums, halos and error, tile by tile."""
    from sphpipe.files.locate import locate
    from sphpipe.progress import delayed_progress
    from sphpipe.store.root import REBUILD, open_store
    from sphpipe.verify.report import verify_store

    # A shell turns `--source *.gfc` into one option and further arguments.
    if (more := context.args) and not source:
        raise InputError(f"Verify one store at a time. If {more[0]} is its source, use --source.")
    compared = {"points": points, "correction": correction, "mean": mean, "replace": replace}
    for name, value in compared.items():
        if value is not None and not source:
            raise InputError(f"--{name} needs something to compare with. Give --source too.")
    options = storage_options(storage_option)
    location = locate(store, options)
    opened = open_store(location)
    if degree is not None:
        from sphpipe.verify.degree_test import band_test, check_testable

        plain = check_testable(opened)
    with connect(workers, scheduler) as client, delayed_progress("Verifying") as advance:
        report = verify_store(
            opened,
            source=[*source, *more] if source else None,
            correction=correction,
            mean=mean,
            replace=replace,
            points=_POINTS if points is None else points,
            storage_options=options,
            client=client,
            advance=advance,
        )
    if count := len(report.faults):
        print(*report.faults, sep="\n")
        cure = f"If the source is the right one: {REBUILD.lower()}" if source else REBUILD
        raise StoreError(f"{location}: {count:,} fault{'s' * (count > 1)}. {cure}")
    manifest = opened.manifest
    chunks = sum(term.array.chunks for term in manifest.terms)
    print(f"{location}: metadata, checksums and halos are sound (chunks: {chunks:,}).")
    if report.points:
        bound = f"{manifest.error_bound:.2g} {manifest.description.units}".strip()
        print(
            f"The source matches. The largest error at {report.points:,} points is "
            f"{report.error:.2g}, within the bound of {bound}."
        )
    if degree is not None:
        test, units = band_test(plain, degree), manifest.description.units
        residual, allowed = (f"{x:.2g} {units}".strip() for x in (test.residual, test.allowed))
        if not test.passed:
            # The filter that keeps degree N ends at degree 2N − 1.
            flags = f"--method spherical-needlet --degree {(degree + 1) // 2}"
            cure = f", or filter the grid with build {flags}" if degree else ""
            raise InputError(
                f"{location}: the field is not of degree {degree}. Higher degrees add up to "
                f"{residual} at the nodes, and the store's error explains only {allowed}. Try a "
                f"higher --degree{cure}."
            )
        print(
            f"The field is of degree {degree} at most: higher degrees add up to {residual} at "
            f"the nodes, within the {allowed} that the store's error explains."
        )
