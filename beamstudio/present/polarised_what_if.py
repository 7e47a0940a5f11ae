"""How an export says that it includes what-if values: differential parameters that were set, and not measured."""

from collections.abc import Sequence

from ..core.units import DEGREE
from ..evaluation.evaluate import Evaluation
from ..formalism.polarised.differentials import PARAMETERS, Differentials


def _values(differentials: Differentials) -> str:
    parts = []
    for parameter, (size, direction) in zip(PARAMETERS, differentials.values, strict=True):
        if size:
            along = f" along {direction / DEGREE:.4g}deg" if parameter.spin else ""
            parts.append(f"{parameter.title.lower()} {parameter.as_typed(size)}{along}")
    return ", ".join(parts)


def what_if_values(channels: Sequence[Differentials]) -> str:
    """The non-zero parameters of one map, or of the two maps of a cross-spectrum, in ASCII. It is empty if none is."""
    first, second = _values(channels[0]), _values(channels[-1])
    if first == second:
        return first
    return "; ".join(f"{text} in the {which} map" for text, which in ((first, "first"), (second, "second")) if text)


def what_if_facts(evaluation: Evaluation) -> dict[str, str]:
    """What an export's header says of them."""
    values = what_if_values(evaluation.polarisation.channel_differentials) if evaluation.polarisation else ""
    return {"what_if": values} if values else {}


def what_if_sentences(evaluation: Evaluation) -> list[str]:
    """What an export's message says of them."""
    return [f"It includes what-if values: {values}." for values in what_if_facts(evaluation).values()]
