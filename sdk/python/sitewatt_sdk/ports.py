"""A plugin's inputs, controls and outputs. A type checker tells when one is misused."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Self

#: A port's name, and one of its items.
Key = tuple[str, int]


@dataclass(frozen=True)
class Port:
    """A place where the site file connects a channel."""

    role: ClassVar[str] = "input"
    is_series: ClassVar[bool] = False

    name: str
    unit: str
    _: KW_ONLY
    about: str = ""
    #: The channels that it binds to by itself, as `<kind>.<quantity>`.
    wants: Sequence[str] = ()
    #: An earlier port whose devices this one takes, item for item.
    follows: "Port | None" = None
    #: It may be unbound. An `Input` cannot be: use `OptionalInput`.
    optional: bool = False
    #: It binds only where the site file says so.
    explicit: bool = False
    #: It takes every channel that fits. Go through them with `step.items`.
    many: bool = False
    index: int = field(default=0, repr=False)

    def item(self, index: int) -> Self:
        """One channel of a list, or of a port that follows a list."""
        return replace(self, index=index)

    @property
    def key(self) -> Key:
        return self.name, self.index

    @property
    def is_list(self) -> bool:
        return (self.follows or self).many

    @property
    def is_required(self) -> bool:
        """Whether the plugin waits while this port has no value."""
        return self.role == "input" and not (self.optional or self.is_list)


@dataclass(frozen=True)
class Input(Port):
    """A reading without which the plugin does not step."""

    def __post_init__(self) -> None:
        if self.optional or self.is_list or (self.follows and self.follows.optional):
            raise TypeError(f"port `{self.name}` may be absent, so make it an OptionalInput")


@dataclass(frozen=True, kw_only=True)
class OptionalInput(Port):
    """A reading that may be absent."""

    optional: bool = True


class SeriesInput(Port):
    """Prices, a forecast or a plan."""

    is_series = True


class Control(Port):
    """Something to steer."""

    role = "control"


class Output(Port):
    """Something to publish, as the channel `<plugin>.<name>`."""

    role = "output"


class SeriesOutput(Port):
    role = "output"
    is_series = True
