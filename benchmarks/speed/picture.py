"""The picture of the performance page."""

from matplotlib.figure import Figure


def draw(bench, path):
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    by_error, by_count, by_degree = figure.subplots(1, 3)
    colours = {}
    for name in dict.fromkeys(label for label, *_ in bench.tradeoff):
        errors, seconds = zip(*(row[1:] for row in bench.tradeoff if row[0] == name), strict=True)
        (line,) = by_error.loglog(errors, [s * 1e3 for s in seconds], "o-", label=name)
        colours[name] = line.get_color()
    by_error.set(
        xlabel="Error / largest value", ylabel="ns per point", title="1e6 points, degree 2160"
    )
    for axes, curves in ((by_count, bench.by_count), (by_degree, bench.by_degree)):
        for name, curve in curves.items():
            axes.loglog(*zip(*sorted(curve.items()), strict=True), "o-", color=colours[name])
    by_count.set(xlabel="Points", ylabel="Seconds", title="Degree 2160, eps 1e-7")
    by_degree.set(xlabel="Degree", ylabel="Seconds", title="1e6 points, eps 1e-7")
    degrees = sorted(bench.by_degree["needlet"])
    by_degree.set_xticks(degrees, map(str, degrees))
    by_degree.set_xticks([], minor=True)
    figure.legend(loc="outside right center", frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
