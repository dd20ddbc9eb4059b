"""The policies that are entered in a comparison, by label, and the rule that the others are paired with."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from furnace_gym.agents.policies.making import read_if_saved
from furnace_gym.envs.reading.errors import InputError


def entries_of(policies: Any) -> dict[str, Any]:
    """Label the policies, and load those that are saved."""
    if isinstance(policies, Mapping):
        labelled = {str(label): policy for label, policy in policies.items()}
    else:
        labelled = {}
        for policy in policies if isinstance(policies, Iterable) and not isinstance(policies, str) else [policies]:
            if isinstance(policy, str | os.PathLike):
                labelled[os.fspath(policy)] = policy
                continue
            name = label = getattr(policy, "__name__", type(policy).__name__)
            while label in labelled:
                label = f"{name} {len(labelled) + 1}" if label == name else f"{label}'"
            labelled[label] = policy
    if not labelled:
        raise InputError("there are no policies to compare")
    return {label: read_if_saved(policy) for label, policy in labelled.items()}


def with_best_rule(
    entries: dict[str, Any], is_rule: Callable[[str], bool], choose: Callable[[list[str]], str]
) -> tuple[dict[str, Any], str, list[str]]:
    """The entries, the label of the best rule among them, and those of all rules. With none, `choose([])` is added."""
    rules = {entry: label for label, entry in entries.items() if isinstance(entry, str) and is_rule(entry)}
    best = choose(list(rules))
    label = rules.get(best) or (f"{best} (rule)" if best in entries else best)
    return entries if rules else {label: best, **entries}, label, list(rules.values()) or [label]
