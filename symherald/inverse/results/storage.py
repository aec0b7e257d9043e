"""Designs as versioned JSON. `docs/design-files.md` gives the format."""

from __future__ import annotations

from dataclasses import replace

from ... import limits
from ...arguments import finite_real, integer, real
from ...errors import invalid
from ...measurements.figures import Figure
from ...optics.conventions import distinct_modes
from ...optics.meshes import Beamsplitter
from ...optics.states import Circuit, GaussianState
from ..request.reading_requests import read_probability, read_quality, read_transmission
from ..request.specifications import (
    Outcomes,
    Results,
    Specification,
    Values,
    listed_outcomes,
    outcomes_within,
)
from . import json_data
from .assessing import Accepted
from .consistency import check
from .json_data import Record, typed
from .records import Contents, Ranked, Statistics
from .simplifying import circuit_of

VERSION = 3


def written(design: Contents) -> tuple[int, Record]:
    """The earliest version that can hold a design, and its record."""
    name, added = design.specification.figure._quality_name, _added_in_version_2(design)

    def entry(pattern: Results, probability: float, quality: float) -> Record:
        return {
            "pattern": json_data.from_pattern(pattern),
            "probability": probability,
            name: quality,
        }

    record = {
        **entry(design.best.pattern, design.best.probability, design.best.quality),
        f"min_{name}": design.specification.min_quality,
        "max_squeezing_db": design.specification.max_squeezing_db,
        "seed": design.seed,
        "status": design.status,
        "statistics": design.statistics._asdict(),
        "ranking": [entry(*x[:3]) | {"meets_demands": x.meets_demands} for x in design.ranking],
        **added,
    }
    if added:
        record["accepted"] = [entry(*accepted) for accepted in design.accepted]
    if design.specification.experiment is None and design.state is not None:
        record["A"], record["b"] = map(json_data.from_array, design.state.bargmann())
    if design.circuit is not None:
        record["circuit"] = _from_circuit(design.circuit)
    if design.specification.target is not None:
        record["target"] = json_data.from_target(design.specification.target)
    return max(2 if added else 1, _version_needed(design.specification)), record


def _version_needed(specification: Specification) -> int:
    """Version 3 has real light, more detectors, and symbols in a target or a free circuit."""
    experiment = specification.experiment
    detectors = {
        x for pattern in specification.outcomes.listed for x in pattern if not isinstance(x, int)
    }
    is_new = specification.bounds is not None and (
        experiment is None or specification.figure._symbols or json_data.has_real_light(experiment)
    )
    return max([3 if is_new else 1, *(x._file_version for x in detectors)])


def _added_in_version_2(design: Contents) -> Record:
    """The keys that version 1 lacks, or none if the design needs none of them."""
    specification, figure = design.specification, design.specification.figure
    outcomes, in_order = specification.outcomes, specification.outputs == [*range(figure._modes)]
    is_plain = in_order and not figure._rotates and specification.transmission is None
    if specification.heralds_a_ket and is_plain:
        return {}
    added: Record = {
        "figure": json_data.from_figure(figure),
        "measured": outcomes.measured,
        "accept": [json_data.from_pattern(pattern) for pattern in outcomes.listed] or None,
        "within": outcomes.within,
        "min_probability": design.specification.min_probability,
        "transmission": design.specification.transmission,
    }
    if specification.experiment is not None:
        added["experiment"] = json_data.from_experiment(specification.experiment)
    if specification.bounds and design.values:
        added["bounds"] = {symbol.name: ends for symbol, ends in specification.bounds.items()}
        added["values"] = {symbol.name: value for symbol, value in design.values.items()}
    return added


def read(record: Record, version: int) -> Contents:
    """What a file holds, once all of it is found to agree."""
    record = _upgraded(record) if version == 1 else record
    contents = _contents(record)
    check(contents, _entry(record, contents.specification.figure))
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
    specification, values = _specification(record), None
    figure, statistics = specification.figure, record["statistics"]
    if (
        record.get("experiment") is not None
        or specification.figure._symbols
        or specification.outcomes.symbols
    ):
        specification, values = _with_symbols(specification, record)
    state: GaussianState | None
    if specification.experiment is None:
        state = GaussianState.from_bargmann(*(json_data.to_array(key, record) for key in "Ab"))
    else:
        state = specification.plain_state(values or {})
    circuit = record.get("circuit")
    return Contents(
        specification=specification,
        state=state,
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
    figure = json_data.to_figure(record["figure"], record.get("target"))
    outcomes, demand = _outcomes(record, figure._modes), f"min_{figure._quality_name}"
    least, rate, cap = record[demand], record["min_probability"], record["max_squeezing_db"]
    kept, modes = record["transmission"], figure._modes + len(outcomes.measured)
    return Specification(
        figure=figure,
        target=figure._target,
        outcomes=outcomes,
        min_quality=None if least is None else read_quality(demand, least, figure),
        min_probability=None if rate is None else read_probability("min_probability", rate),
        transmission=None if kept is None else read_transmission(kept, modes),
        max_squeezing_db=None if cap is None else real("max_squeezing_db", cap, 1e-3),
    )


def _outcomes(record: Record, outputs: int) -> Outcomes:
    modes = outputs + len(typed("measured", record["measured"], list))
    measured = Outcomes(tuple(distinct_modes(record["measured"], modes)))
    if (record["accept"] is None) == (record["within"] is None):
        raise ValueError("exactly one of accept and within must be null")
    if record["accept"] is None:
        return outcomes_within(
            measured.counts(json_data.to_pattern(record["within"])), outputs, modes
        )
    listed = [
        measured.counts(json_data.to_pattern(x)) for x in typed("accept", record["accept"], list)
    ]
    integer("the length of accept", len(listed), 1, limits.DESIGN_PATTERNS)
    return listed_outcomes(listed, outputs, modes, "accept")


def _with_symbols(specification: Specification, record: Record) -> tuple[Specification, Values]:
    from ...measurements.parameters import in_order
    from ..request.bounds import read_bounds

    data = record.get("experiment")
    experiment = None if data is None else json_data.to_experiment(data)
    bounds = read_bounds(
        record["bounds"],
        experiment,
        specification.outcomes.listed_counts,
        figures=[specification.figure],
        needs_freedom=False,
        as_declared=False,  # Earlier releases did not ask for that.
    )
    given = in_order(list(bounds), typed("values", record["values"], dict))
    values = {
        symbol: real(f"the value of {symbol}", value, *bounds[symbol])
        for symbol, value in zip(bounds, given, strict=True)
    }
    return replace(specification, experiment=experiment, bounds=bounds), values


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
