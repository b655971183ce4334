"""Every public function, class and method says what it takes and what it returns."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import bayes_oc as boc

API = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
BUILT_BY_THE_PACKAGE = (
    boc.Result,
    boc.Report,
    boc.ScenarioSet,
    boc.RegionalWarming,
    boc.GlobalWarming,
)
CALLED_BY_PYMC = ("dist", "logp", "support_point")


def public_objects():
    for name in re.findall(r"^::: bayes_oc\.(\w+)", API, re.MULTILINE):
        value = getattr(boc, name)
        if inspect.ismodule(value):
            yield from (getattr(value, member) for member in value.__all__)
        else:
            yield value


def is_ours(value):
    return getattr(value, "__module__", "").startswith("bayes_oc")


def docstring_of(owner, name):
    """A method that overrides another need not repeat what that one says."""
    methods = (vars(base)[name] for base in owner.__mro__ if name in vars(base) and is_ours(base))
    return "\n".join(filter(None, (unwrapped(method).__doc__ for method in methods)))


def unwrapped(method):
    if isinstance(method, property):
        return method.fget
    if isinstance(method, cached_property):
        return method.func
    return getattr(method, "__func__", method)


def faults_of(function, docstring, returns=True):
    if not docstring:
        return ["no docstring"]
    signature = inspect.signature(function)
    faults = [
        f"no entry for {name}"
        for name in signature.parameters
        if name not in ("self", "cls")
        and not name.startswith("_")
        and not re.search(rf"^\s+\**{name}:", docstring, re.MULTILINE)
    ]
    returned = getattr(signature.return_annotation, "__name__", signature.return_annotation)
    gives_something = returns and returned not in (None, "None", "NoReturn")
    if gives_something and not re.search(r"^\s*(Returns|Yields):", docstring, re.MULTILINE):
        faults.append("no Returns")
    return faults


def faults_of_class(owner):
    if is_ours(owner.__init__) and not issubclass(owner, BUILT_BY_THE_PACKAGE):
        words = f"{owner.__doc__ or ''}\n{owner.__init__.__doc__ or ''}"
        yield owner, faults_of(owner.__init__, words.strip(), returns=False)
    elif not owner.__doc__:
        yield owner, ["no docstring"]
    for name in dir(owner):
        member = inspect.getattr_static(owner, name)
        function = unwrapped(member)
        if name.startswith("_") or name in CALLED_BY_PYMC:
            continue
        if not inspect.isfunction(function) or not is_ours(function):
            continue
        is_attribute = isinstance(member, property | cached_property)
        yield function, faults_of(function, docstring_of(owner, name), not is_attribute)


def all_faults():
    faults = {}
    for value in public_objects():
        if inspect.isclass(value):
            faults |= dict(faults_of_class(value))
        elif callable(value) and is_ours(value):
            faults[value] = faults_of(value, value.__doc__)
    return sorted(
        f"{value.__module__} {value.__qualname__}: {', '.join(missing)}"
        for value, missing in faults.items()
        if missing
    )


def test_every_public_callable_names_its_arguments_and_what_it_returns():
    assert not (faults := all_faults()), "\n".join(faults)


def test_a_missing_argument_and_a_missing_result_are_noticed():
    def scale(values, factor) -> float:
        """Multiply the values by a factor.

        Args:
            values: Numbers.
        """

    assert faults_of(scale, scale.__doc__) == ["no entry for factor", "no Returns"]
