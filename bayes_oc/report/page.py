"""One self-contained HTML page about a result."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from bayes_oc import __version__
from bayes_oc.inference.fit import Fit
from bayes_oc.report.findings import Findings
from bayes_oc.report.methods import ABOUT, HELD, models_of, prior_rows

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
.result { font-size: 1.2rem; border-left: 4px solid #0072B2; padding-left: 1rem; }
.wide { overflow-x: auto; overflow-wrap: normal; margin: 1.5rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: right; }
tbody th { text-align: left; font-weight: normal; white-space: nowrap; }
figure { margin: 1.5rem 0; } img { max-width: 100%; } figcaption, footer { color: #555; }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap; }
"""


def _section(title: str, lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(lines))
    return f"<h2>{title}</h2><ul>{items}</ul>" if items else ""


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
    notices: list[str],
    readings: list[str],
    command: str,
) -> str:
    first, *rest = findings.sentences
    fits = {name: fit for name, fit in findings.saved.items() if isinstance(fit, Fit)}
    label = {name: f"{name}: " * (len(fits) > 1) for name in fits}
    priors = {name: prior_rows(fit) for name, fit in fits.items()}
    about = [ABOUT[x.kind] for x in findings.saved.values() if x.kind in ABOUT]
    held = [HELD[x.settings.options.structure] for x in fits.values() if x.kind == "projection"]
    parts = [
        f'<h1>bayes_oc report</h1><p class="result">{escape(first)}</p>',
        *(f"<p>{escape(sentence)}</p>" for sentence in rest if sentence),
        _section("Warnings and notes", notices),
        "<h2>Results</h2>",
        _table(_in_words(findings)),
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
        _section("Limits", [*held, *(limit for _, *limits in about for limit in limits)]),
        _section(
            "Priors", (label[name] + line for name, (lines, _) in priors.items() for line in lines)
        ),
        *(_table(table) for _, tables in priors.values() for table in tables),
        _section("How the inputs were read", readings),
        _section(
            "Models", filter(None, (", ".join(models_of(x)) for x in findings.saved.values()))
        ),
        _section("Methods to cite", (papers for papers, *_ in about)),
        _section(
            "Data",
            (
                f"{x['source']}: {x.get('credit', 'your own data')}"
                for x in findings.sources
                if "source" in x
            ),
        ),
        f"<h2>To repeat this</h2><pre>{escape(command)}</pre>",
        f"<footer>bayes_oc {__version__}</footer>",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>bayes_oc report</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
