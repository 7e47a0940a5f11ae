"""Evaluating every channel of a study, and every pair of them, on the same multipoles."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from ..core import progress
from ..core.errors import InputError
from ..study.channels import channel_names
from ..study.record import Study
from .cache import Run, running
from .evaluate import Evaluation, evaluate
from .inputs.automatic import with_corrections_chosen, without_advice_taken
from .inputs.detectors import detectors
from .window.joint_errors import with_joint_modes, with_modes_of_channels


def every_channel(study: Study) -> list[str]:
    """The names of the study's channels, of which there must be at least one."""
    if not (names := channel_names(study.beams)):
        cause = "no detector has a channel."
        raise InputError(
            f"{cause} Name the study's one map, as in --channel f150, or give each its channel.", "channel"
        )
    return names


def evaluate_channels(
    study: Study, names: Sequence[str], run: Run, *, crosses: bool, needs_matrix: bool = True
) -> dict[tuple[str, ...], Evaluation]:
    """The auto-spectrum of each named channel under the key (a,), and with `crosses` each pair's under (a, b).

    All run to the ℓ_max of the narrowest beam, unless the study sets one. Their error modes are joint.
    """
    if study.cross:
        cause = "--cross pairs one channel with another study, and cannot go with every channel."
        raise InputError(f"{cause} Leave it out, or add the other study's beams to this one.", "cross")
    request = study.beams
    with running(run):
        study, choices = with_corrections_chosen(replace(study, channel=None))
        if not study.lmax:
            study = replace(study, lmax=max(detectors(replace(study, channel=name)).lmax for name in names))
    keys = [*combinations(names, 1), *(combinations(names, 2) if crosses else ())]
    evaluations = {}
    for key in progress.track("Evaluating the channels", keys):
        evaluation = evaluate(replace(study, channel=",".join(key)), run, needs_matrix=needs_matrix)
        first, *others = evaluation.pair.channels
        pair = replace(evaluation.pair, channels=(replace(first, choices=choices), *others))
        evaluations[key] = replace(evaluation, pair=pair, notes=tuple(without_advice_taken(evaluation.notes, request)))
    return _with_joint_modes(evaluations, names) if study.errors and len(names) > 1 else evaluations


def _with_joint_modes(
    evaluations: dict[tuple[str, ...], Evaluation], names: Sequence[str]
) -> dict[tuple[str, ...], Evaluation]:
    autos = [evaluations[name,] for name in names]
    joint = with_joint_modes([each.channel for each in autos], [each.result for each in autos])
    results = dict(zip(names, joint, strict=True))
    return {
        key: replace(
            each,
            result=with_modes_of_channels(each.result, *map(results.__getitem__, key)) if key[1:] else results[key[0]],
            joint_with=tuple(names),
        )
        for key, each in evaluations.items()
    }
