"""Groups of options. A command takes each group as one parameter, and `--help` shows its panel."""

import copy
import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, dataclass_transform, get_args


@dataclass_transform(frozen_default=True)
class Group:
    """A frozen dataclass whose fields are options, each written as Typer wants a parameter."""

    panel: ClassVar[str]
    """The heading in `--help`. Groups may share one."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)

    def given(self, without: tuple[str, ...] = ()) -> dict[str, Any]:
        """The options that are not at their defaults, by name."""
        return {
            field.name: value
            for field in _fields(type(self))
            if field.name not in without
            and (value := getattr(self, field.name)) not in (field.default, [], ())
        }


def _fields(group: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(group)


def _parameters_of(group: type[Group]) -> list[inspect.Parameter]:
    parameters = []
    for field in _fields(group):
        kind, option = get_args(field.type)
        option = copy.copy(option)  # Two groups may share an option.
        option.rich_help_panel = group.panel
        if kind is bool:
            option.metavar = ""  # A switch takes no value, though Typer would show <bool>.
        parameters.append(
            inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=field.default,
                annotation=Annotated[kind, option],
            )
        )
    return parameters


def _with_home(value: Any) -> Any:
    """A shell leaves ~ as it is in --out=~/run, in REGION=~/file and within quotes."""
    if isinstance(value, list):
        return [_with_home(one) for one in value]
    if not isinstance(value, str | Path):
        return value
    expanded = re.sub(r"(?<![^=])~(?=/|$)", lambda _: str(Path.home()), str(value))
    return value if expanded == str(value) else type(value)(expanded)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer takes it, with a parameter for each option of its groups."""
    groups, parameters = {}, []
    for name, parameter in inspect.signature(command).parameters.items():
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Group):
            groups[name] = parameter.annotation
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    parameters += [x for group in groups.values() for x in _parameters_of(group)]

    @functools.wraps(command)
    def run(**options: Any) -> None:
        options = {name: _with_home(value) for name, value in options.items()}
        gathered = {
            name: group(**{field.name: options.pop(field.name) for field in _fields(group)})
            for name, group in groups.items()
        }
        command(**options, **gathered)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
