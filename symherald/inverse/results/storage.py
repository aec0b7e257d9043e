"""Designs as versioned JSON, and the check of all that such a file claims.

`docs/design-files.md` gives the format.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import limits
from ...arguments import finite_real, integer, real
from ...errors import invalid
from ...measurements import noise
from ...measurements.detect import Counts
from ...measurements.figures import Figure
from ...optics.conventions import distinct_modes
from ...optics.meshes import Beamsplitter
from ...optics.states import Circuit, GaussianState
from ..request.reading_requests import read_probability, read_quality, read_specifications
from ..request.specifications import Results, Specification, Values
from ..search.multistart import COMPLETE, INTERRUPTED, OUT_OF_TIME, WORKER_FAILED
from . import json_data
from .json_data import Json, Record, typed
from .records import Accepted, Contents, Ranked, Statistics, overall, rank_key
from .simplifying import circuit_of

VERSION = 3

_AGREEMENT = 1e-8


def written(design: Contents) -> tuple[int, Record]:
    """The earliest version that can hold a design, and its record."""
    specification, version = design.specification, _version_needed(design.specification)
    name = specification.figure._quality_name

    def entry(pattern: Results, probability: float, quality: float) -> Record:
        return {
            "pattern": json_data.from_pattern(pattern),
            "probability": probability,
            name: quality,
        }

    record = {
        **entry(*design.best[:3]),
        f"min_{name}": specification.min_quality,
        "max_squeezing_db": specification.max_squeezing_db,
        "seed": design.seed,
        "status": design.status,
        "statistics": design.statistics._asdict(),
        "ranking": [entry(*x[:3]) | {"meets_demands": x.meets_demands} for x in design.ranking],
    }
    if version > 1:
        outcomes = specification.outcomes
        record |= {
            "figure": json_data.from_figure(specification.figure),
            "measured": outcomes.measured,
            "accept": [json_data.from_pattern(pattern) for pattern in outcomes.listed] or None,
            "within": outcomes.within,
            "min_probability": specification.min_probability,
            "transmission": specification.transmission,
            "accepted": [entry(*accepted) for accepted in design.accepted],
        }
    if specification.experiment is not None:
        record["experiment"] = json_data.from_experiment(specification.experiment)
    elif design.state is not None:
        record["A"], record["b"] = map(json_data.from_array, design.state.bargmann())
    if specification.bounds and design.values:
        record["bounds"] = {symbol.name: ends for symbol, ends in specification.bounds.items()}
        record["values"] = {symbol.name: value for symbol, value in design.values.items()}
    if design.circuit is not None:
        record["circuit"] = _from_circuit(design.circuit)
    if specification.target is not None:
        record["target"] = json_data.from_target(specification.target)
    return version, record


def _version_needed(specification: Specification) -> int:
    """Version 3 has real light, more detectors, and symbols in a target or a free circuit."""
    figure, experiment = specification.figure, specification.experiment
    outputs_lead = specification.outputs == [*range(figure._modes)]
    is_plain = outputs_lead and not figure._rotates and specification.transmission is None
    if specification.heralds_a_ket and is_plain:
        return 1
    is_new = specification.bounds is not None and (
        experiment is None or figure._symbols or json_data.has_real_light(experiment)
    )
    detectors = specification.outcomes.real_detectors
    return max([3 if is_new else 2, *(x._file_version for x in detectors)])


def read(record: Record, version: int) -> Contents:
    """What a file holds, once all of it is found to agree. Any contradiction is a ValueError."""
    record = _upgraded(record) if version == 1 else record
    contents = _contents(record)
    headline = _entry(record, contents.specification.figure)
    if contents.state is not None:
        _check_state(contents, contents.state)
    else:
        _require(contents.circuit is None, "real light has no circuit")
    _check_figures(contents, headline)
    _check_ranking(contents.specification, contents.ranking, headline)
    known = COMPLETE, OUT_OF_TIME, INTERRUPTED, WORKER_FAILED
    _require(contents.status.partition(":")[0] in known, f"{contents.status!r} is no status")
    return contents


def _upgraded(record: Record) -> Record:
    """A record of version 1, with the keys that version 2 would give it."""
    modes, detectors = len(record["b"]["real"]), len(typed("pattern", record["pattern"], list))
    return record | {
        "figure": {"function": "fidelity", "rotate": False},
        "measured": list(range(modes - detectors, modes)),
        "accept": [record["pattern"]],
        "within": None,
        "min_probability": None,
        "transmission": None,
        "experiment": None,
        "accepted": [record],
    }


def _contents(record: Record) -> Contents:
    state = None
    if record.get("experiment") is None:
        state = GaussianState.from_bargmann(*(json_data.to_array(key, record) for key in "Ab"))
    specification = _specification(record)
    figure, statistics = specification.figure, record["statistics"]
    values = _values(specification, record)
    circuit = record.get("circuit")
    return Contents(
        specification=specification,
        state=state or specification.plain_state(values or {}),
        circuit=None if circuit is None else _to_circuit(circuit, specification.modes),
        values=values,
        accepted=tuple(_entry(x, figure) for x in typed("accepted", record["accepted"], list)),
        ranking=tuple(
            Ranked(*_entry(x, figure), typed("meets_demands", x["meets_demands"], bool))
            for x in typed("ranking", record["ranking"], list)
        ),
        seed=integer("seed", record["seed"], 0),
        status=typed("status", record["status"], str),
        statistics=Statistics(
            starts=integer("starts", statistics["starts"], 0),
            hits=integer("hits", statistics["hits"], 0, statistics["starts"]),
            seconds=real("seconds", statistics["seconds"], 0),
        ),
    )


def _specification(record: Record) -> Specification:
    """The request, by the rules that `design` holds its arguments to."""
    figure = json_data.to_figure(record["figure"], record.get("target"))
    measured = distinct_modes(typed("measured", record["measured"], list), limits.MODES)
    accept, within, experiment = record["accept"], record["within"], record.get("experiment")
    _require((accept is None) != (within is None), "exactly one of accept and within must be null")

    def counts(pattern: Json) -> Counts:
        return dict(zip(measured, json_data.to_pattern(pattern), strict=True))

    (specification,) = read_specifications(
        figure,
        accept=None if accept is None else [counts(x) for x in typed("accept", accept, list)],
        within=None if within is None else counts(within),
        transmission=record["transmission"],
        max_squeezing_db=record["max_squeezing_db"],
        experiment=None if experiment is None else json_data.to_experiment(experiment),
        bounds=record.get("bounds"),
        as_declared=False,  # Earlier releases did not ask for that.
    )
    demand = f"min_{figure._quality_name}"
    least, rate = record[demand], record["min_probability"]
    return replace(
        specification,
        min_quality=None if least is None else read_quality(demand, least, figure),
        min_probability=None if rate is None else read_probability("min_probability", rate),
    )


def _values(specification: Specification, record: Record) -> Values | None:
    if (bounds := specification.bounds) is None:
        return None
    from ...measurements.parameters import in_order  # It loads SymPy.

    given = in_order(list(bounds), typed("values", record["values"], dict))
    return {
        symbol: real(f"the value of {symbol}", value, *bounds[symbol])
        for symbol, value in zip(bounds, given, strict=True)
    }


def _entry(record: Record, figure: Figure) -> Accepted:
    name = figure._quality_name
    return Accepted(
        pattern=json_data.to_pattern(record["pattern"]),
        probability=real("probability", record["probability"], 0),
        quality=real(name, record[name], *figure._range),
    )


def _from_circuit(circuit: Circuit) -> Record:
    return {
        "squeezing": circuit.squeezing.tolist(),
        "mesh": circuit.mesh,
        "phases": circuit.phases.tolist(),
        "displacements": json_data.from_array(circuit.displacements),
    }


def _to_circuit(record: Record, modes: int) -> Circuit:
    mesh = []
    for gate in typed("mesh", record["mesh"], list):
        first, second, theta, phi = typed("a beamsplitter", gate, list)
        first, second = distinct_modes([first, second], modes)
        mesh.append(Beamsplitter(first, second, real("theta", theta), real("phi", phi)))
    displacements = json_data.to_array("displacements", record)
    if displacements.shape != (modes,):
        raise invalid("displacements", f"number {modes}", displacements.shape, "restore the file")
    return circuit_of(
        squeezing=finite_real("squeezing", record["squeezing"], (modes,)),
        mesh=mesh,
        phases=finite_real("phases", record["phases"], (modes,)),
        displacements=displacements,
    )


def _require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise ValueError(f"{otherwise}; restore it or design again")


def _agree(one: Accepted | Ranked, other: Accepted, within: float = _AGREEMENT) -> bool:
    return (
        one.pattern == other.pattern
        and math.isclose(one.probability, other.probability, rel_tol=within)
        and math.isclose(one.quality, other.quality, rel_tol=within, abs_tol=within)
    )


def _check_state(contents: Contents, state: GaussianState) -> None:
    specification = contents.specification
    _require(state.modes == specification.modes, "its state does not have its pattern's modes")
    if (cap := specification.max_squeezing_db) is not None:
        most = state.circuit().squeezing_db.max()
        problem = f"its state needs {most:.6g} dB, past its max_squeezing_db of {cap:g}"
        _require(most <= cap * (1 + _AGREEMENT), problem)
    if contents.circuit is not None:
        pairs = zip(contents.circuit.state().bargmann(), state.bargmann(), strict=True)
        same = all(np.allclose(*pair, rtol=_AGREEMENT, atol=_AGREEMENT) for pair in pairs)
        _require(same, "its circuit does not make its state")


def _check_figures(contents: Contents, headline: Accepted) -> None:
    """Herald its patterns again. ``headline`` is the design's own pattern and figures."""
    specification, claimed, patterns = contents.specification, contents.accepted, contents.patterns
    foreign = "its accepted patterns are not those of accept or within"
    inside = set(patterns) <= set(specification.outcomes.patterns)
    _require(inside and 0 < len(patterns) == len(set(patterns)), foreign)
    if (target := contents.realisation.figure._target) is not None:
        length = np.linalg.norm(target.amplitudes)
        _require(abs(length - 1) < _AGREEMENT, "its target is not normalised")
    true = list(contents.realisation.assess(patterns))
    _require([x.pattern for x in claimed] == [x.pattern for x in true], foreign)
    summed = overall(true)._replace(pattern=overall(claimed).pattern)  # A tie may go either way.
    name = specification.figure._quality_name
    within = max(_AGREEMENT, noise.tolerance(specification.noisy_settings))
    pairs = zip((*claimed, headline), (*true, summed), strict=True)
    agrees = all(_agree(*pair, within) for pair in pairs)
    _require(agrees, f"its state and pattern do not give its probability and {name}")


def _check_ranking(
    specification: Specification, ranking: Sequence[Ranked], headline: Accepted
) -> None:
    leads = len(ranking) > 0 and _agree(ranking[0], headline)
    _require(leads, "its ranking does not begin with its own pattern and figures")
    patterns = {entry.pattern for entry in ranking}
    alike = len(patterns) == len(ranking) and {*map(len, patterns)} == {len(headline.pattern)}
    _require(alike, "its ranking does not list different patterns of the same detectors")
    keys = [rank_key(specification, entry) for entry in ranking]
    for (failed, loss), (next_failed, next_loss) in itertools.pairwise(keys):
        tie = failed == next_failed and math.isclose(loss, next_loss, rel_tol=1e-6, abs_tol=1e-12)
        _require(tie or (failed, loss) <= (next_failed, next_loss), "its ranking is out of order")
    least, rate = specification.min_quality, specification.min_probability
    _require(least is None or rate is None, "it holds both the quality and the probability")
    for entry in ranking:
        if least is not None:
            excess = entry.quality - least
        else:
            excess = 0 if rate is None else entry.probability / rate - 1
        right = abs(excess) < _AGREEMENT or entry.meets_demands == (excess > 0)
        _require(right, f"its ranking says wrongly whether {entry.pattern} meets its demand")
