"""`--evidence`: a distribution written as in Python."""

import ast
from typing import Annotated

import typer

import bayes_oc as boc
from bayes_oc.errors import InputError

_EXAMPLE = "ecs=Normal(mu=3, sigma=0.5)"
Evidence = Annotated[
    list[str] | None,
    typer.Option(help=f"Other evidence on ecs or tcr, such as '{_EXAMPLE}'; repeat for both."),
]


def _prior(text: str) -> "boc.Prior":
    match ast.parse(text.strip(), mode="eval").body:
        case ast.Call(func=ast.Name(id=name), args=[], keywords=given) if given:
            return boc.Prior(name, **{str(x.arg): ast.literal_eval(x.value) for x in given})
    raise ValueError(text)


def read_evidence(given: list[str] | None) -> dict[str, "boc.Prior"]:
    evidence: dict[str, boc.Prior] = {}
    for text in given or ():
        name, _, distribution = (part.strip() for part in text.partition("="))
        if name in evidence:
            raise InputError(f"--evidence gives {name} twice.")
        try:
            evidence[name] = _prior(distribution)
        except (SyntaxError, ValueError, TypeError):
            raise InputError(
                f"--evidence is like '{_EXAMPLE}', with a PyMC distribution and its parameters "
                f"by name; got {text!r}."
            ) from None
    return evidence
