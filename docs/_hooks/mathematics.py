"""Sets the pages' equations as MathML when the site is built, so that they need no network."""

import html
import re

from latex2mathml.converter import convert

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _mathml(found: re.Match[str]) -> str:
    display = "block" if found[1] == "div" else "inline"
    mathml = str(convert(html.unescape(found[2]).strip(), display=display))
    return f"<p>{mathml}</p>" if display == "block" else mathml


def on_page_content(content: str, **_: object) -> str:
    return EQUATION.sub(_mathml, content)
