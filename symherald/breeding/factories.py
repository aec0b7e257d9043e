"""A factory: equal sources, a switch that takes the best of their states, and their breeding."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from ..arguments import Array, integer, real
from ..caching import cached_property
from ..codegen import summaries
from ..codegen.latex import Layout, wrap
from ..codegen.rendering import render
from ..codegen.text import escape, symbol
from ..errors import SymheraldError, invalid
from ..experiments.circuits import Experiment
from ..files import PathLike
from ..heralding.heralded import HeraldedState, herald
from ..inverse.request.specifications import Results, listed_outcomes, plain
from ..inverse.results import json_data
from ..inverse.results.designs import DESIGN_FILES, Design
from ..inverse.results.json_data import FileFormat, Record, typed
from ..measurements.detect import Counts, read_counts
from ..measurements.figures import Figure, effective_squeezing
from ..measurements.parameters import Values
from ..numeric.pacing import paced
from ..optics.states import GaussianState
from .inputs import InputState, vacuum
from .networks import MOST_BRED, Breeding, Drawing, Runs, read_figure, read_shots, read_weights
from .sampling import EXACT, Quadrature, widest

MOST_SOURCES = 10**6
MOST_PATTERNS = 500

_SHOWN_PATTERNS = 24
_PLAIN_KEYS = ("sources", "bred", "transmission", "grid", "measured")


class Switch(NamedTuple):
    """It takes the first ``bred`` of what the ``sources`` give, in an order of patterns.

    Those have these ``probabilities``. The place past the last stands for any other pattern.
    """

    probabilities: Array
    sources: int
    bred: int

    def choose(self, random: np.random.Generator, runs: int) -> Array:
        """The places that each run takes: a source's is the quantile of a uniform number.

        Only the least few of those numbers matter, and Rényi's representation gives them directly.
        """
        gaps = random.standard_exponential((runs, self.bred))
        least = -np.expm1(-np.cumsum(gaps / (self.sources - np.arange(self.bred)), axis=1))
        return np.searchsorted(np.cumsum(self.probabilities), least, side="right")

    def shares(self) -> Array:
        """How many states of each pattern a run takes, on average."""
        reached = np.minimum(np.cumsum(self.probabilities), 1)[:, None]
        taken = bdtrc(np.arange(self.bred), self.sources, reached).sum(axis=1)
        return np.diff(taken, prepend=0)

    def log_chances(self, chosen: Array) -> Array:
        """The logarithm of the chance of each row, but for a term that is the same at any settings.

        A row holds all the states that come before its last pattern. That pattern must then come
        at least as often as the row has it, among the other sources.
        """
        own = np.append(self.probabilities, max(1 - self.probabilities.sum(), 1e-300))
        own_or_later = np.cumsum(own[::-1])[::-1]
        last = chosen[:, -1]
        before = chosen < last[:, None]
        wanted = np.arange(self.bred, 0, -1)  # Of the last pattern, for each number before it.
        others = self.sources - self.bred + wanted
        enough = bdtrc(wanted - 1, others, (own / own_or_later)[:, None])
        table = np.log(np.maximum(enough, 1e-300)) + others * np.log(own_or_later)[:, None]
        return np.sum(np.log(own)[chosen] * before, axis=1) + table[last, before.sum(axis=1)]


class SearchReport(NamedTuple):
    """What a search was asked, how it ended, and how often ``shots`` fresh runs met its demand."""

    figure: Figure
    min_quality: float
    probability: float
    error: float
    status: str
    shots: int
    seed: int


class Factory:
    """So many ``sources`` each herald a state. The first ``bred`` in ``order`` are bred.

    ``state`` is a source: a Gaussian state, or an `Experiment` with its ``values``. ``order`` lists
    patterns as `herald` takes them, the preferred first; a run with too few of them fails.
    ``weights`` is {pattern: weight}, or a list in that order. A state of weight 0 only fills a
    place. ``transmission`` and ``grid`` are as for `breed`.

    One that `factory` designed has the chance ``probability``, with the standard ``error``, to
    reach ``min_quality`` by ``figure``. Its ``status`` is as a design's.

    >>> from symherald import figures
    >>> state = GaussianState.vacuum(2).squeeze(0, -1.7).squeeze(1, 1.7).beamsplitter(0, 1, 1.2)
    >>> f = Factory(state, order=[6, 5, 4], weights=[0.3, 0.33, 0.37], sources=40, bred=3)
    >>> f.sample(1000, figures.effective_squeezing()).results.shape
    (1000, 2)
    """

    figure: Figure | None = None
    min_quality: float | None = None
    probability: float | None = None
    error: float | None = None
    status: str | None = None
    _report: SearchReport | None = None

    def __init__(
        self,
        state: GaussianState | Experiment,
        *,
        order: Iterable[Counts],
        weights: Mapping[Results | int, float] | ArrayLike,
        sources: int,
        bred: int,
        transmission: float = 1,
        values: Values = (),
        grid: str | None = None,
    ) -> None:
        if not isinstance(state, GaussianState | Experiment):
            remedy = "pass the source before its counters"
            raise invalid("state", "be a GaussianState or an Experiment", state, remedy)
        self.state, self.sources = state, integer("sources", sources, 1, MOST_SOURCES)
        self.bred, self.grid = read_bred(bred, self.sources), grid
        self.transmission = real("transmission", transmission, 0, 1)
        if grid is not None:
            effective_squeezing(grid)  # It refuses a grid that it does not know.
        self._outcomes = listed_outcomes(_listed(order), 1, state.modes, "each pattern of order")
        detectors = [read_counts(x, state.modes) for x in self._outcomes.listed_counts]
        if any(x._is_sharp for x in detectors[0].values()):
            rule, remedy = "have a probability, not a density", "give the homodyne a window"
            raise invalid("each pattern of order", rule, self.order[0], remedy)
        self._weights = read_weights(self._in_order(weights), len(self.order), "pattern of order")
        self.values = None
        if isinstance(state, Experiment):
            point = state._apparatus.at(values, detectors[0]).point or {}
            self.values = {key: x if x.imag else x.real for key, x in point.items()}
        elif not isinstance(values, Sized) or len(values):
            raise invalid("values", "go with an Experiment", values, "leave them out")

    @property
    def order(self) -> tuple[Results, ...]:
        """The patterns that the switch takes, the preferred first."""
        return self._outcomes.listed

    @property
    def measured(self) -> tuple[int, ...]:
        """The modes that a pattern's results belong to."""
        return self._outcomes.measured

    @property
    def weights(self) -> dict[Results, float]:
        """{pattern: weight}."""
        return dict(zip(self.order, self._weights.tolist(), strict=True))

    def sample(
        self, shots: int, figure: Figure, *, seed: int = 0, progress: bool | None = None
    ) -> Runs:
        """Draw so many runs, each with its own patterns and results, as `breed`'s ``sample``."""
        figure = read_figure(figure)
        shots, seed = read_shots(shots, self.bred, figure), integer("seed", seed, 0)
        return self._drawing(figure).runs(shots, seed, progress)

    def latex(self, *, standalone: bool = False, templates: PathLike | None = None) -> str:
        """A LaTeX table of its settings, and of each pattern's probability and weight."""
        names = map(escape, self._pattern_names)
        chances = (summaries.latex_number(float(f"{p:.3g}")) for p in self._probabilities)
        patterns = list(zip(names, chances, self._weights, strict=True))
        settings = [(name, escape(text).replace("±", r"$\pm$")) for name, text in self._settings()]
        values = (self.values or {}).items()
        body = render(
            "latex/factory.tex.j2",
            templates,
            settings=settings,
            values=[(symbol(key.name), summaries.number(x).strip("()")) for key, x in values],
            patterns=patterns[:_SHOWN_PATTERNS],
            more=max(len(patterns) - _SHOWN_PATTERNS, 0),
        )
        return wrap(body, Layout(standalone=standalone, templates=templates), "A factory")

    def save(self, path: PathLike) -> None:
        """Write the factory as JSON, whole or not at all; `symherald.load` reads it back."""
        json_data.write_file(path, FACTORY_FILES, 1, _record(self))

    def _set_report(self, report: SearchReport) -> None:
        self._report = report
        self.figure, self.min_quality, self.probability, self.error, self.status, *_ = report

    def _in_order(self, weights: Mapping[Results | int, float] | ArrayLike) -> ArrayLike:
        if not isinstance(weights, Mapping):
            return weights
        given = {
            plain(read_counts(key, self.state.modes, "weights")): x for key, x in weights.items()
        }
        if missing := [pattern for pattern in self.order if pattern not in given]:
            remedy = f"give one for {missing[0]}"
            raise invalid("weights", "hold every pattern of order", weights, remedy)
        return [given[pattern] for pattern in self.order]

    @cached_property
    def _heralded(self) -> list[HeraldedState]:
        state, patterns = self.state, paced(self._outcomes.listed_counts, "heralding")
        if isinstance(state, Experiment):
            return [state.herald(counts, self.values or {}) for counts in patterns]
        return [herald(state, counts) for counts in patterns]

    @property
    def _probabilities(self) -> Array:
        return np.array([out.probability for out in self._heralded])

    @cached_property
    def _inputs(self) -> list[InputState]:
        states = paced(self._heralded, "heralding")
        return [InputState(x, self.transmission) if x.probability else vacuum() for x in states]

    @property
    def _switch(self) -> Switch:
        return Switch(self._probabilities, self.sources, self.bred)

    def _drawing(self, figure: Figure) -> Drawing:
        inputs, switch = self._inputs, self._switch

        def choose(random: np.random.Generator, runs: int) -> Array:
            chosen = switch.choose(random, runs)
            return np.where(chosen < len(inputs), chosen, -1)

        of_q = widest(inputs, self._weights.tolist(), self.bred)
        pool = Breeding(inputs, self._weights, self.grid)
        return Drawing(pool, self.bred, choose, figure, Quadrature.of(figure, of_q, EXACT))

    @property
    def _pattern_names(self) -> list[str]:
        return [str(pattern).replace(",)", ")") for pattern in self.order]

    def _last_squeezer(self) -> str:
        """Its size is the norm of a run's weights, so it differs from run to run."""
        chosen = self._switch.choose(np.random.default_rng(0), 4000)
        norms = np.linalg.norm(self._weights[chosen[chosen[:, -1] < len(self.order)]], axis=1)
        if not norms.any():
            return "hardly any run has enough patterns"
        low, usual, high = 20 * np.log10(np.quantile(norms[norms > 0], [0.05, 0.5, 0.95]))
        return f"{usual:z.1f} dB; from {low:z.1f} to {high:z.1f} dB in nine runs of ten"

    def _settings(self) -> list[tuple[str, str]]:
        rows = []
        if report := self._report:
            digits = 1 - math.floor(math.log10(report.error or 1 / report.shots))
            demand = f"{report.min_quality:g} {report.figure.unit} of {report.figure.name}"
            chance = f"{report.probability:.{digits}f} ± {report.error:.{digits}f}"
            rows = [("demand", demand), ("probability", chance)]
        return [
            *rows,
            ("bred", f"{self.bred} of {self.sources} sources"),
            ("transmission", f"{self.transmission:g}"),
            ("last squeezer", self._last_squeezer()),
        ]

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        rows = self._settings() + [(x.name, f"{y:.6g}") for x, y in (self.values or {}).items()]
        listed = [f"{x} {w:.3f}" for x, w in zip(self._pattern_names, self._weights, strict=True)]
        for k in range(0, min(len(listed), _SHOWN_PATTERNS), 6):
            rows.append(("" if k else "order, weights", ", ".join(listed[k : k + 6])))
        if len(listed) > _SHOWN_PATTERNS:
            rows.append(("", f"and {len(listed) - _SHOWN_PATTERNS} more in .weights"))
        if report := self._report:
            rows.append(("search", f"{report.status}; judged on {report.shots:,} fresh runs"))
        return "Factory", rows

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())

    def __getstate__(self) -> dict[str, object]:
        return {key: x for key, x in vars(self).items() if key not in ("_heralded", "_inputs")}


def read_bred(bred: int, sources: int) -> int:
    count = integer("bred", bred, 1, MOST_BRED)
    if count > sources:
        raise invalid("bred", f"be at most the {sources} sources", bred, "breed fewer")
    return count


def _listed(order: Iterable[Counts]) -> list[Counts]:
    is_list = isinstance(order, Iterable) and not isinstance(order, Mapping | str | set)
    listed = list(itertools.islice(order, MOST_PATTERNS + 1)) if is_list else []
    if not 1 <= len(listed) <= MOST_PATTERNS:
        rule = f"list 1 to {MOST_PATTERNS} patterns"
        raise invalid("order", rule, order, "write it as [(12,), (11,), (10,)]")
    return listed


def _record(factory: Factory) -> Record:
    record: Record = {key: getattr(factory, key) for key in _PLAIN_KEYS}
    record["order"] = [json_data.from_pattern(pattern) for pattern in factory.order]
    record["weights"], state = factory._weights.tolist(), factory.state
    if isinstance(state, Experiment):
        record["experiment"] = json_data.from_experiment(state)
        values = (factory.values or {}).items()
        record["values"] = {key.name: json_data.from_scalar(x) for key, x in values}
    else:
        record["covariance"] = state.covariance(hbar=2).tolist()
        record["means"], record["pure"] = state.means(hbar=2).tolist(), state.is_pure
    if factory._report is not None:
        figure = json_data.from_figure(factory._report.figure)
        record |= factory._report._asdict() | {"figure": figure}
    return record


def _read(record: Record, version: int) -> Factory:
    if "experiment" in record:
        state: GaussianState | Experiment = json_data.to_experiment(record["experiment"])
        given = typed("values", record["values"], dict)
    else:
        pure, given = typed("pure", record["pure"], bool), {}
        state = GaussianState.from_covariance(
            record["covariance"], record["means"], hbar=2, pure=pure
        )
    options = {key: record[key] for key in _PLAIN_KEYS}
    measured = typed("measured", options.pop("measured"), list)
    patterns = map(json_data.to_pattern, typed("order", record["order"], list))
    factory = Factory(
        state,
        order=[dict(zip(measured, pattern, strict=True)) for pattern in patterns],
        weights=record["weights"],
        values={name: json_data.to_scalar(x) for name, x in given.items()},
        **options,
    )
    if record.keys() & set(SearchReport._fields):
        report = SearchReport(
            figure=json_data.to_figure(record["figure"], None),
            min_quality=real("min_quality", record["min_quality"]),
            probability=real("probability", record["probability"], 0, 1),
            error=real("error", record["error"], 0, 1),
            shots=integer("shots", record["shots"], 1),
            seed=integer("seed", record["seed"], 0),
            status=typed("status", record["status"], str),
        )
        factory._set_report(report)
    return factory


FACTORY_FILES = FileFormat("factory", 1, _read)


def load(path: PathLike) -> Design | Factory:
    """Read a design or a factory that ``save`` wrote. What it claims is checked.

    A factory's probability must agree with some new runs, within six standard errors.
    """
    kinds: list[FileFormat] = [DESIGN_FILES, FACTORY_FILES]
    loaded = json_data.read_file(path, *kinds)
    if isinstance(loaded, Factory) and (report := loaded._report):
        stated = report.probability
        shots = int(np.clip(400 / (stated or 1), 2**14, 2**19))  # For about 400 successes.
        found, _ = loaded.sample(shots, report.figure).success(report.min_quality)
        scale = 1 / shots + 1 / report.shots
        variance = max(x * (1 - x) for x in (stated, found)) * scale
        if abs(found - stated) > 6 * (math.sqrt(variance) + scale):
            raise SymheraldError(
                f"{str(path)!r} is damaged: its probability is {stated:.4g}, but its settings give "
                f"about {found:.3g}; restore it or design again"
            )
    return loaded
