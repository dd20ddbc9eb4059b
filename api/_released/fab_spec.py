"""`gym.make_vec` of a fab's env with `wrappers` or `vector_kwargs`, which worked while it had no vector env of its own.

Gymnasium refuses those two arguments for any id that has one. It passes them through the `kwargs` of a copy of the id's
spec before it decides, and that is the only place where they can be noticed.
"""

from typing import Any

from gymnasium.envs.registration import EnvSpec


class _WatchingKwargs(dict[str, Any]):
    """A spec's `kwargs`. In a deep copy of the spec, they point to that copy, so the registry never changes."""

    spec: EnvSpec  # missing in copies of the dict alone, such as `dataclasses.asdict` makes

    def pop(self, key: str, *default: Any) -> Any:
        value = super().pop(key, *default)
        if key in ("wrappers", "vector_kwargs") and value and hasattr(self, "spec"):
            self.spec.vector_entry_point = None  # so this call gets Gymnasium's SyncVectorEnv
        return value


def allow_wrappers(spec: EnvSpec) -> None:
    """Make `gym.make_vec` take those two arguments for a registered spec."""
    kwargs = _WatchingKwargs(spec.kwargs)
    kwargs.spec = spec
    spec.kwargs = kwargs
