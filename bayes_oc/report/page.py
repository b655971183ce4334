"""One self-contained HTML page about a result."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from bayes_oc import __version__
from bayes_oc.errors import listed
from bayes_oc.inference.fit import Fit
from bayes_oc.report.findings import Findings
from bayes_oc.report.priors import prior_rows

# Every rule is tied to the report's own element, so that it leaves a notebook's style alone.
_STYLE = """
.boc { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
.boc .result { font-size: 1.2rem; border-left: 4px solid #0072B2; padding-left: 1rem; }
.boc .wide { overflow-x: auto; overflow-wrap: normal; margin: 1.5rem 0; }
.boc table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem; }
.boc th, .boc td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: right; }
.boc tbody th { text-align: left; font-weight: normal; white-space: nowrap; }
.boc figure { margin: 1.5rem 0; }
.boc img { max-width: 100%; }
.boc figcaption, .boc footer { color: #555; }
.boc pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap; }
"""


def _models_of(result: Any) -> list[str]:
    if hasattr(result, "ensemble"):
        return [str(name) for name in result.ensemble["model"].values]
    data = getattr(result, "data", None)
    return list(getattr(data, "models", None) or getattr(data, "simulations", []))


def _section(title: str, lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(lines))
    return f"<h2>{title}</h2><ul>{items}</ul>" if items else ""


def _account(findings: Findings, used: bool) -> list[str]:
    """Such as "run.csv, column NH, SH: it has no role". The JSON has every name of a long list."""
    return [
        f"{entry.source}, {entry.kind} {listed(entry.names, 40)}: {entry.reason}"
        for entry in findings.account()
        if entry.used == used
    ]


def _table(table: Any) -> str:
    if table is None:
        return ""
    cells = table.to_html(float_format="{:.3g}".format, border=0, na_rep="-")
    return f'<div class="wide">{cells}</div>'


def _in_words(findings: Findings) -> Any:
    """The main table, with headings to read in place of those of its CSV file."""
    if findings.table is None:
        return None
    names = {f"p_above_{x}": f"chance above {x} °C" for x in ("1.5", "2.0")}
    if level := findings.values.get("level"):
        names |= {end: f"{end} end, {100 * level:g}%" for end in ("lower", "upper")}
    return findings.table.rename(columns=names)


def render(
    findings: Findings,
    pictures: Mapping[str, bytes],
    notices: Sequence[str],
    readings: Sequence[str],
    command: str | None,
) -> str:
    """The report as one HTML element with its style, for a notebook or for `whole_page`."""
    first, *rest = findings.sentences
    fits = {name: fit for name, fit in findings.saved.items() if isinstance(fit, Fit)}
    label = {name: f"{name}: " * (len(fits) > 1) for name in fits}
    priors = {name: prior_rows(fit) for name, fit in fits.items()}
    seed = "" if findings.seed is None else f", seed {findings.seed}"
    parts = [
        f'<h1>bayes_oc report</h1><p class="result">{escape(first)}</p>',
        *(f"<p>{escape(sentence)}</p>" for sentence in rest if sentence),
        _section("Warnings and notes", notices),
        "<h2>Results</h2>",
        _table(_in_words(findings)),
        *(f"<h3>{escape(title)}</h3>{_table(x)}" for title, x in findings.further_tables.items()),
        *(
            f'<figure><img alt="{escape(caption)}" '
            f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
            for caption, png in pictures.items()
        ),
        _section(
            "Diagnostics",
            (
                label[n] + line
                for n, fit in fits.items()
                for line in (repr(fit.diagnostics), *fit.diagnostics.problems)
            ),
        ),
        _section("Limits", findings.limits),
        _section(
            "Priors", (label[name] + line for name, (lines, _) in priors.items() for line in lines)
        ),
        *(_table(table) for _, tables in priors.values() for table in tables),
        _section("How the inputs were read", [*readings, *_account(findings, used=True)]),
        _section("Parts of the inputs that were not used", _account(findings, used=False)),
        _section(
            "Models", filter(None, (", ".join(_models_of(x)) for x in findings.saved.values()))
        ),
        _section("Methods to cite", findings.papers),
        _section(
            "Data",
            (
                f"{x['source']}: {x.get('credit', 'your own data')}"
                for x in findings.sources
                if "source" in x
            ),
        ),
        f"<h2>To repeat this</h2><pre>{escape(command)}</pre>" if command else "",
        f"<footer>bayes_oc {__version__}{seed}</footer>",
    ]
    return "\n".join([f'<style>{_STYLE}</style><div class="boc">', *parts, "</div>"])


def whole_page(element: str) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>bayes_oc report</title></head>\n<body>\n{element}\n</body></html>\n"
    )
