"""One self-contained HTML page about a result."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

from bayes_oc import __version__
from bayes_oc.fitting.fit import Fit

if TYPE_CHECKING:
    from bayes_oc.cli._output import Findings

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
.result { font-size: 1.2rem; border-left: 4px solid #0072B2; padding-left: 1rem; }
.wide { overflow-x: auto; overflow-wrap: normal; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: right; }
tbody th { text-align: left; font-weight: normal; }
figure { margin: 1.5rem 0; } img { max-width: 100%; } figcaption, footer { color: #555; }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap; }
"""


def _section(title: str, lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(lines))
    return f"<h2>{title}</h2><ul>{items}</ul>" if items else ""


def render(
    findings: "Findings", pictures: Mapping[str, bytes], notices: list[str], command: str
) -> str:
    first, *rest = findings.sentences
    fits = {name: fit for name, fit in findings.saved.items() if isinstance(fit, Fit)}
    label = {name: f"{name}: " * (len(fits) > 1) for name in fits}
    table = (
        ""
        if findings.table is None
        else findings.table.to_html(float_format="{:.4g}".format, border=0, na_rep="-")
    )
    parts = [
        f'<h1>bayes_oc report</h1><p class="result">{escape(first)}</p>',
        *(f"<p>{escape(sentence)}</p>" for sentence in rest if sentence),
        _section("Warnings and notes", notices),
        f'<div class="wide">{table}</div>',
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
        _section(
            "Priors",
            (
                f"{label[n]}{name} ~ {prior!r}"
                for n, fit in fits.items()
                for name, prior in fit.priors.items()
            ),
        ),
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
