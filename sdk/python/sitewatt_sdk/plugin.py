"""The class that a plugin extends."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, TypeVar, overload

from .ports import Port
from .setup import Setup
from .step import Step
from .values import Refusal

Config = TypeVar("Config")
State = TypeVar("State")
Method = TypeVar("Method", bound=Callable[..., str])


class Plugin(Generic[Config, State]):
    """One control function. `Config` and `State` are dataclasses, and the state has defaults.

    All that a step remembers goes in the state, which the gateway saves and hands to a successor.
    The first line of the class's docstring is the plugin's summary.
    """

    #: State is handed over only between plugins of the same name.
    name: ClassVar[str]
    version: ClassVar[str]
    ports: ClassVar[Sequence[Port]] = ()
    #: The longest time between steps. With 0 it is the site's cycle.
    period_s: ClassVar[float] = 1.0
    #: Estimators 0, economy 10 to 49, grid services 50 to 89, protection 90 to 100.
    priority: ClassVar[int] = 10
    #: A protective plugin is refused unless it has a fallback.
    protective: ClassVar[bool] = False
    #: Raise it when a field of the state is renamed, removed or changed, and write `migrate`.
    state_version: ClassVar[int] = 1

    def __init__(self, config: Config, setup: Setup) -> None:
        """Runs away from the cycle. It may raise a `Refusal`."""

    def step(self, state: State, step: Step) -> None:
        """Runs when an input or a pending set-point is new, and at least once a period."""
        raise NotImplementedError("a plugin needs a `step`")

    @classmethod
    def work(cls, job: Any) -> Any:
        """Does a job from `Step.start_job`, in another instance and away from the cycle."""
        raise Refusal("this plugin does no jobs")

    @classmethod
    def migrate(cls, version: int, state: dict[str, Any]) -> State:
        """Reads a state of another version."""
        raise Refusal(f"it is version {version}, and this plugin reads {cls.state_version}")


@overload
def command(method: Method) -> Method: ...
@overload
def command(*, everyday: bool) -> Callable[[Method], Method]: ...
def command(method: Any = None, *, everyday: bool = False) -> Any:
    """Makes a command of a method `(self, arguments: A, state: State) -> str`.

    `A` is a dataclass, and the docstring is the summary. The method changes the state and returns
    one line for whoever asked, or raises a `Refusal`. It is told the time if it has a further
    parameter `now: Moment`. An everyday command is for those who live or work at the site, and
    cannot weaken a protection.
    """

    def mark(method: Method) -> Method:
        method.__dict__.update(is_command=True, is_everyday=everyday)
        return method

    return mark(method) if method else mark
