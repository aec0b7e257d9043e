"""Designs as versioned JSON. `docs/design-files.md` gives the format."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...arguments import Array, choice, finite_real, frozen, integer, real
from ...errors import SymheraldError, invalid
from ...files import PathLike, as_path, write_text
from ...measurements import figures
from ...measurements.figures import Figure
from ...measurements.targets import Target
from ...optics.conventions import distinct_modes
from ...optics.meshes import Beamsplitter
from ...optics.states import Circuit, GaussianState
from ..request.accepted_patterns import listed_outcomes, outcomes_within
from ..request.reading_requests import read_probability, read_quality, read_transmission
from ..request.specifications import Outcomes, Results, Specification, quality_name, quality_range
from . import json_data
from .assessing import Accepted, Values
from .consistency import check
from .json_data import Json, typed
from .records import Contents, Ranked, Statistics
from .simplifying import circuit_of

if TYPE_CHECKING:
    from .designs import Design

FORMAT = "symherald-design"
VERSION = 2

Record = dict[str, Json]

_FIGURES = ("fidelity", "effective_squeezing", "cubic_squeezing", "negative_wigner")


def write(design: Design, path: PathLike) -> None:
    """Save a design, a key a line, in the earliest version that can hold it."""
    name, added = quality_name(design.figure), _added_in_version_2(design)

    def entry(pattern: Results, probability: float, quality: float) -> Record:
        return {"pattern": _from_pattern(pattern), "probability": probability, name: quality}

    record = {
        "format": FORMAT,
        "version": 2 if added else 1,
        **entry(design.pattern, design.probability, design.quality),
        f"min_{name}": design.min_quality,
        "max_squeezing_db": design.max_squeezing_db,
        "seed": design.seed,
        "status": design.status,
        "statistics": design.statistics._asdict(),
        "ranking": [entry(*x[:3]) | {"meets_demands": x.meets_demands} for x in design.ranking],
        **added,
    }
    if added:
        record["accepted"] = [entry(*accepted) for accepted in design.accepted]
    if design.experiment is None:
        record["A"], record["b"] = map(_parts, design.state.bargmann())
    if design._circuit is not None:
        record["circuit"] = _from_circuit(design._circuit)
    if design.target is not None:
        record["target"] = {"name": design.target.name, **_parts(design.target.amplitudes)}
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in record.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _added_in_version_2(design: Design) -> Record:
    """The keys that version 1 lacks, or none if the design needs none of them."""
    specification, figure = design._specification, design.figure
    outcomes, rotate = specification.outcomes, specification.rotates
    in_order = specification.outputs == list(range(figure._modes))
    if specification.heralds_a_ket and in_order and not rotate and design.transmission is None:
        return {}
    arguments = {"rotate": rotate} if design.target is not None else figure._arguments()
    added: Record = {
        "figure": {"function": figure._function}
        | {k: x if isinstance(x, str) else json_data.from_scalar(x) for k, x in arguments.items()},
        "measured": outcomes.measured,
        "accept": [_from_pattern(pattern) for pattern in outcomes.listed] or None,
        "within": outcomes.within,
        "min_probability": design.min_probability,
        "transmission": design.transmission,
    }
    if design.experiment is not None and specification.bounds and design.values:
        added["experiment"] = json_data.from_experiment(design.experiment)
        added["bounds"] = {symbol.name: ends for symbol, ends in specification.bounds.items()}
        added["values"] = {symbol.name: value for symbol, value in design.values.items()}
    return added


def read(path: PathLike) -> Contents:
    """What a file holds, once all of it is found to agree."""
    name, record = repr(str(path)), _parse(path)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise SymheraldError(f'{name} is not a symherald design: it lacks "format": "{FORMAT}"')
    version = record.get("version")
    if type(version) is int and version > VERSION:
        raise SymheraldError(
            f"{name} has format version {version}, newer than the {VERSION} that this symherald "
            "reads; upgrade symherald"
        )
    try:
        if integer("version", version, 1, VERSION) == 1:
            record = _upgraded(record)
        contents = _contents(record)
        check(contents, _entry(record, contents.specification.figure))
    except KeyError as error:
        raise SymheraldError(
            f"{name} is damaged: it lacks {error}; restore it or design again"
        ) from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise SymheraldError(f"{name} is damaged: {error}") from None
    return contents


def _parse(path: PathLike) -> Json:
    name = repr(str(path))
    try:
        with open(as_path(path), "rb") as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise SymheraldError(f"cannot read {name}: {error.strerror}; check the path") from None
    if len(content) > limits.FILE_BYTES:
        raise SymheraldError(
            f"{name} is past the {limits.FILE_BYTES >> 20} MiB that a design can take"
        )
    try:
        # Given bytes, it detects UTF-8, -16 and -32, with any mark.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise SymheraldError(f"{name} is damaged or is not JSON in Unicode: {error}") from None


def _without_repeats(pairs: list[tuple[str, Json]]) -> Record:
    record = dict(pairs)
    for key, value in pairs:
        if value is not record[key] and value != record[key]:
            raise ValueError(f"the key {key!r} has two different values")
    return record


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
    if record.get("experiment") is None:
        state = GaussianState.from_bargmann(_whole("A", record), _whole("b", record))
    else:
        specification, state, values = _with_experiment(specification, record)
    circuit = record.get("circuit")
    return Contents(
        specification=specification,
        state=state,
        circuit=None if circuit is None else _to_circuit(circuit, state.modes),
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
    figure, target = _figure(record)
    outcomes, demand = _outcomes(record, figure._modes), f"min_{quality_name(figure)}"
    least, rate, cap = record[demand], record["min_probability"], record["max_squeezing_db"]
    kept, modes = record["transmission"], figure._modes + len(outcomes.measured)
    return Specification(
        figure=figure,
        target=target,
        outcomes=outcomes,
        min_quality=None if least is None else read_quality(demand, least, figure),
        min_probability=None if rate is None else read_probability("min_probability", rate),
        transmission=None if kept is None else read_transmission(kept, modes),
        max_squeezing_db=None if cap is None else real("max_squeezing_db", cap, 1e-3),
    )


def _figure(record: Record) -> tuple[Figure, Target | None]:
    arguments = dict(typed("figure", record["figure"], dict))
    function = choice("the figure's function", arguments.pop("function"), _FIGURES)
    if function == "fidelity":
        amplitudes = frozen(_whole("target", record))
        target = Target(typed("name", record["target"]["name"], str), amplitudes)
        return figures.fidelity(target, **arguments), target
    read = {k: x if k == "grid" else json_data.to_scalar(x) for k, x in arguments.items()}
    return getattr(figures, function)(**read), None


def _outcomes(record: Record, outputs: int) -> Outcomes:
    modes = outputs + len(typed("measured", record["measured"], list))
    measured = Outcomes(tuple(distinct_modes(record["measured"], modes)))
    if (record["accept"] is None) == (record["within"] is None):
        raise ValueError("exactly one of accept and within must be null")
    if record["accept"] is None:
        return outcomes_within(measured.counts(_to_pattern(record["within"])), outputs, modes)
    listed = [measured.counts(_to_pattern(x)) for x in typed("accept", record["accept"], list)]
    integer("the length of accept", len(listed), 1, limits.DESIGN_PATTERNS)
    return listed_outcomes(listed, outputs, modes, "accept")


def _with_experiment(
    specification: Specification, record: Record
) -> tuple[Specification, GaussianState, Values]:
    from ...measurements.parameters import in_order
    from ..request.bounds import read_bounds

    experiment = json_data.to_experiment(record["experiment"])
    bounds = read_bounds(experiment, specification.outcomes, record["bounds"])
    given = in_order(list(bounds), typed("values", record["values"], dict))
    values = {
        symbol: real(f"the value of {symbol}", value, *bounds[symbol])
        for symbol, value in zip(bounds, given, strict=True)
    }
    state = experiment._state_at(values)
    return replace(specification, experiment=experiment, bounds=bounds), state, values


def _entry(record: Record, figure: Figure) -> Accepted:
    name = quality_name(figure)
    return Accepted(
        pattern=_to_pattern(record["pattern"]),
        probability=real("probability", record["probability"], 0),
        quality=real(name, record[name], *quality_range(figure)),
    )


def _from_pattern(pattern: Results) -> list[Json]:
    return [json_data.from_result(result) for result in pattern]


def _to_pattern(data: Json) -> Results:
    return tuple(json_data.to_result(result) for result in typed("a pattern", data, list))


def _from_circuit(circuit: Circuit) -> Record:
    return {
        "squeezing": circuit.squeezing.tolist(),
        "mesh": circuit.mesh,
        "phases": circuit.phases.tolist(),
        "displacements": _parts(circuit.displacements),
    }


def _to_circuit(record: Record, modes: int) -> Circuit:
    mesh = []
    for gate in typed("mesh", record["mesh"], list):
        first, second, theta, phi = typed("a beamsplitter", gate, list)
        first, second = distinct_modes([first, second], modes)
        mesh.append(Beamsplitter(first, second, real("theta", theta), real("phi", phi)))
    displacements = _whole("displacements", record)
    if displacements.shape != (modes,):
        raise invalid("displacements", f"number {modes}", displacements.shape, "restore the file")
    return circuit_of(
        squeezing=finite_real("squeezing", record["squeezing"], (modes,)),
        mesh=mesh,
        phases=finite_real("phases", record["phases"], (modes,)),
        displacements=displacements,
    )


def _parts(array: Array) -> Record:
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def _whole(key: str, record: Record) -> Array:
    array = np.array(finite_real(key, record[key]["real"]), complex)
    array.imag = finite_real(key, record[key]["imag"], array.shape)
    return array
