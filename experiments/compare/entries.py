"""The policies that are entered in a comparison, by label, and the rule that the others are paired with."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from furnace_gym.agents.policies.making import PolicySource, resolve
from furnace_gym.envs.fab.fab import TESTBED
from furnace_gym.envs.reading.errors import InputError

Entries = dict[str, PolicySource]  # by label


class LineUp(NamedTuple):
    """The entries, with the labels of the rules among them and of the best rule."""

    entries: Entries
    best_rule: str
    rules: list[str]


def resolve_entries(policies: object) -> Entries:
    """Label the policies, and work out what each is. Nothing after this meets a user's argument."""
    return {label: resolve(policy) for label, policy in label_policies(policies).items()}


def label_policies(policies: object) -> dict[str, object]:
    """One policy, several or a dict of them, by label. A name or a path is its own label."""
    labelled: dict[str, object] = {}
    if isinstance(policies, Mapping):
        labelled = {str(label): policy for label, policy in policies.items()}
    elif isinstance(policies, Iterable) and not isinstance(policies, str):
        for policy in policies:
            labelled[_label_of(policy, labelled)] = policy
    else:
        labelled[_label_of(policies, labelled)] = policies
    if not labelled:
        raise InputError("there are no policies to compare")
    return labelled


def _label_of(policy: object, taken: Mapping[str, object]) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    label = getattr(policy, "__name__", type(policy).__name__)
    if label in taken:
        label = f"{label} {len(taken) + 1}"
    while label in taken:
        label += "'"
    return label


def labels_of(entries: Entries, name: str) -> list[str]:
    """The labels under which a built-in name is entered."""
    return [label for label, source in entries.items() if source.name == name]


def line_up(entries: Entries, choose: Callable[[list[str]], str]) -> LineUp:
    """`choose` names the best of some rules. If none is entered, the best of all, `choose([])`, is added."""
    if len(labels_of(entries, TESTBED)) == len(entries):  # a fab's own rule needs no other to be measured against
        return LineUp(entries, next(iter(entries)), list(entries))
    labels = {source.name: label for label, source in entries.items() if source.name and source.is_rule}
    best = choose(list(labels))
    if labels:
        return LineUp(entries, labels[best], list(labels.values()))
    label = f"{best} (rule)" if best in entries else best
    return LineUp({label: resolve(best), **entries}, label, [label])
