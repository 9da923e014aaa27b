"""The build of a quantity that has components, heights or times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from sphpipe.builder.options import Options
from sphpipe.builder.sources.potential.budget import Budget
from sphpipe.builder.sources.potential.potential import Potential
from sphpipe.builder.sources.shells import ShellPlan, plan_shells
from sphpipe.builder.writing.plan import LOG
from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.field.layered import LayeredField
from sphpipe.field.opening import field_of
from sphpipe.files.location import Location
from sphpipe.files.sizes import size_text
from sphpipe.query.accuracy import LOOSEST, Unattainable, rounded_up
from sphpipe.store.layered import LayeredManifest, Part
from sphpipe.store.manifest import Manifest, digest
from sphpipe.store.metadata import layered_root
from sphpipe.store.root import ROOT, open_plain, open_store
from sphpipe.store.tile_writer import recall_part
from sphpipe.store.tiles import check_memory
from sphpipe.store.transaction import Transaction, pending_build
from sphpipe.version import __version__

# A few rings miss the peaks of a field by about this much.
_MARGIN = 2.5


@dataclass(frozen=True, eq=False)
class Stack:
    """The shells of the static series or of the sets. `weight` is the most that they add up to."""

    shells: list[ShellPlan]
    left_out: float
    timed: bool
    weight: float


@dataclass(frozen=True, eq=False)
class LayeredPlan:
    """A build with everything decided and no tile computed."""

    budget: Budget
    stacks: tuple[Stack, ...]
    options: Options

    @classmethod
    def of(cls, potential: Potential, options: Options) -> LayeredPlan:
        return cls.within(Budget.of(potential, options), options, probing=True)

    @classmethod
    def within(cls, budget: Budget, options: Options, probing: bool) -> LayeredPlan:
        probing = probing and not options.compact and options.region is None
        target = budget.target
        while True:
            # Where rounding forbids the aim, settle for the promise; past that, find the advice.
            try:
                margin = (_MARGIN if _MARGIN * target > budget.spare else 1.0) if probing else None
                stacks = _stacks(budget, target, margin, options)
                break
            except Unattainable:
                target = min(2 * target, budget.spare) if target < budget.spare else 1.5 * target
        if target > budget.spare:
            best, word = budget.error_with(target), "tolerance" if options.tolerance else "eps"
            if not options.tolerance and best > 0.9 * LOOSEST * budget.peak:
                raise Unattainable(
                    "This quantity is zero everywhere, or too close to it for an error relative "
                    f"to its size. In place of eps, give tolerance={rounded_up(best)} or more."
                )
            raise Unattainable(
                f"{word}={options.tolerance or options.eps:g} cannot be had for this quantity: "
                "rounding forbids it. The best that can be had is "
                f"{word}={rounded_up(best if options.tolerance else best / budget.peak)}."
            )
        return cls(budget, stacks, options)

    @property
    def _shells(self) -> list[tuple[str, Stack, ShellPlan]]:
        return [
            (f"{'varying' if stack.timed else 'shell'}_{k}", stack, shell)
            for stack in self.stacks
            for k, shell in enumerate(stack.shells)
        ]

    @property
    def _identity(self) -> str:
        content = [self.budget.description.provenance, self.budget.formula.to_json()]
        return digest([__version__, *content, *(shell.plan.identity for *_, shell in self._shells)])

    def size_notice(self, location: Location) -> str:
        arrays = [shell.plan.layout.array for *_, shell in self._shells]
        if not arrays:
            return f"{location} will hold only coefficients, which are summed at each point"
        size = "at most " * self.options.compact + size_text(sum(s.most_bytes for s in arrays))
        return f"{location} will take {size}, in {sum(s.layers for s in arrays):,} layers"

    def in_memory(self, advance: Callable[[float], None]) -> Field:
        plans = [shell.plan for *_, shell in self._shells]
        check_memory(size := sum(plan.layout.array.nbytes for plan in plans))
        built = [
            plan.fill_memory(partial(_scaled, advance, plan.layout.array.nbytes / size))
            for plan in plans
        ]
        manifest = self._manifest([(each, 0) for each, _ in built])
        if manifest.error_bound > self.budget.allowed:
            del built
            return self._cautious().in_memory(advance)
        return LayeredField.of(manifest, [tiles for _, tiles in built])

    def write(
        self, location: Location, overwrite: bool, advance: Callable[[float], None] = lambda _: None
    ) -> Field:
        identity, pending, retry = self._identity, pending_build(location), None
        if pending not in (None, identity):
            # What was interrupted may have been the second attempt.
            with suppress(InputError):
                retry = self.within(replace(self.budget, may_retry=False), self.options, False)
            if retry and retry._identity == pending:
                return retry.write(location, overwrite, advance)
        LOG.info("%s", self.size_notice(location))
        names, plans = [name for name, *_ in self._shells], [s.plan for *_, s in self._shells]
        arrays = [plan.layout.array for plan in plans]
        transaction, stores = Transaction.begin(location, names, identity, overwrite, arrays), []
        for name, plan, array in zip(names, plans, arrays, strict=True):
            folder, share = (
                transaction.location.child(name),
                array.nbytes / sum(s.nbytes for s in arrays),
            )
            if recall_part(folder):
                advance(share)
            else:
                plan.fill_store(folder, False, partial(_scaled, advance, share))
            stores.append(open_plain(folder))
        manifest = self._manifest([(store.manifest, store.checksum) for store in stores])
        if manifest.error_bound > self.budget.allowed:
            transaction.abandon()
            return self._cautious().write(location, overwrite, advance)
        groups = {name: transaction.location.child(f"{name}/{ROOT}").read() for name in names}
        transaction.commit({ROOT: layered_root(manifest, groups)}, names)
        return field_of(open_store(location))

    def _cautious(self) -> LayeredPlan:
        """The plan from the bounds by degree, for a field whose peaks the probing missed."""
        if not self.budget.may_retry:
            raise InputError("The error bound came out above eps. Choose a looser one.")
        LOG.info("The field has higher peaks than its sample showed: building with more layers.")
        return self.within(replace(self.budget, may_retry=False), self.options, probing=False)

    def _manifest(self, built: Sequence[tuple[Manifest, int]]) -> LayeredManifest:
        parts, worst = [], {stack.timed: 0.0 for stack in self.stacks}
        for (name, stack, shell), (manifest, checksum) in zip(self._shells, built, strict=True):
            parts.append(
                Part(name, shell.bounds.low, shell.bounds.high, stack.timed, manifest, checksum)
            )
            worst[stack.timed] = max(worst[stack.timed], shell.bound(manifest))
        of_tiles = sum(
            stack.weight * (worst[stack.timed] + stack.left_out) for stack in self.stacks
        )
        budget, tolerance = self.budget, self.options.tolerance
        return LayeredManifest(
            budget.description,
            budget.formula,
            tuple(parts),
            None if tolerance else self.options.eps,
            tolerance,
            budget.peak,
            budget.error_with(of_tiles),
        )


def _scaled(advance: Callable[[float], None], share: float, amount: float) -> None:
    advance(share * amount)


def _stacks(
    budget: Budget, target: float, margin: float | None, options: Options
) -> tuple[Stack, ...]:
    time_basis, count = budget.formula.time_basis, len(budget.formula.gains)
    groups = [(budget.static, False, 1.0)]
    if time_basis and budget.sets:
        groups.append((budget.sets, True, time_basis.combined_size(time_basis.inverse_sizes)))
    groups = [group for group in groups if any(series.alm.any() for series in group[0])]
    stacks = []
    for series, timed, weight in groups:
        allowed = target / len(groups) / weight
        shells, left_out = plan_shells(
            series, budget.bounds(series), len(series) // count, allowed, margin, options
        )
        stacks.append(Stack(shells, left_out, timed, weight))
    return tuple(stacks)
