"""Designs as versioned JSON. `docs/design.md` gives the format."""

import json
import math
from typing import Any

import numpy as np

from .. import limits
from ..arguments import Array, finite_real, frozen, integer, real
from ..errors import SymheraldError, invalid
from ..files import PathLike, as_path, write_text
from ..heralding.heralded import herald
from ..optics.states import GaussianState
from ..patterns import as_pattern
from .targets import Target

FORMAT = "symherald-design"
VERSION = 1

_PLAIN = (
    "pattern",
    "probability",
    "fidelity",
    "min_fidelity",
    "max_squeezing_db",
    "seed",
    "status",
)
_AGREEMENT = 1e-8


def write(design: Any, path: PathLike) -> None:
    """Save the fields of a `Design`, one a line."""
    a, b = design.state.bargmann()
    record = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(design, name) for name in _PLAIN},
        "statistics": design.statistics._asdict(),
        "ranking": [entry._asdict() for entry in design.ranking],
        "A": _parts(a),
        "b": _parts(b),
        "target": {"name": design.target.name, **_parts(design.target.amplitudes)},
    }
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in record.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read(path: PathLike) -> dict[str, Any]:
    """The checked fields of a `Design`, with plain tuples for its statistics and ranking."""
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
        integer("version", version, 1, VERSION)
        return _fields(record)
    except KeyError as error:
        raise SymheraldError(
            f"{name} is damaged: it lacks {error}; restore it or design again"
        ) from None
    except (TypeError, ValueError) as error:
        raise SymheraldError(f"{name} is damaged: {error}") from None


def _parse(path: PathLike) -> Any:
    name = repr(str(path))
    try:
        if as_path(path).stat().st_size > limits.FILE_BYTES:
            raise SymheraldError(
                f"{name} is past the {limits.FILE_BYTES >> 20} MiB that a design can take"
            )
        content = as_path(path).read_bytes()
    except OSError as error:
        raise SymheraldError(f"cannot read {name}: {error.strerror}; check the path") from None
    try:
        return json.loads(content)  # Given bytes, it detects UTF-8, -16 and -32, with any mark.
    except (ValueError, RecursionError) as error:
        raise SymheraldError(f"{name} is damaged or is not JSON in Unicode: {error}") from None


def _fields(record: dict[str, Any]) -> dict[str, Any]:
    def optional(key: str) -> float | None:
        return None if record[key] is None else real(key, record[key], 0)

    statistics = record["statistics"]
    pattern, probability, fidelity = _figures(record)
    target = Target(_typed("name", record["target"]["name"], str), frozen(_whole("target", record)))
    state = GaussianState.from_bargmann(_whole("A", record), _whole("b", record))
    out = herald(state, pattern)
    agrees = (
        math.isclose(out.probability, probability, rel_tol=_AGREEMENT)
        and abs(out.fidelity(target) - fidelity) < _AGREEMENT
        and abs(np.linalg.norm(target.amplitudes) - 1) < _AGREEMENT
    )
    if not agrees:
        raise ValueError("its state and target do not give its probability and fidelity")
    return {
        "target": target,
        "pattern": pattern,
        "state": state,
        "probability": probability,
        "fidelity": fidelity,
        "min_fidelity": optional("min_fidelity"),
        "max_squeezing_db": optional("max_squeezing_db"),
        "seed": integer("seed", record["seed"], 0),
        "status": _typed("status", record["status"], str),
        "statistics": (
            integer("starts", statistics["starts"], 0),
            integer("hits", statistics["hits"], 0),
            real("seconds", statistics["seconds"], 0),
        ),
        "ranking": [
            (*_figures(entry), _typed("meets_demands", entry["meets_demands"], bool))
            for entry in _typed("ranking", record["ranking"], list)
        ],
    }


def _figures(record: dict[str, Any]) -> tuple[Any, ...]:
    return as_pattern(record["pattern"]), *(
        real(key, record[key], 0, 1) for key in ("probability", "fidelity")
    )


def _typed(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise invalid(name, f"be a {kind.__name__}", value, "restore the file")
    return value


def _parts(array: Array) -> dict[str, Any]:
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def _whole(key: str, record: dict[str, Any]) -> Array:
    array = finite_real(key, record[key]["real"]).astype(complex)
    array.imag = finite_real(key, record[key]["imag"], array.shape)
    return array
