"""Renders the HTML templates. The user's text is escaped, and pictures become data URLs."""

import base64

import jinja2

from factory.basics.text import printable


def rendered(template: str, **values: object) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"embedded": _data_url, "count": "{:,}".format, "name": printable}
    return templates.get_template(template).render(values).encode()


def _data_url(content: bytes) -> str:
    kind = "webp" if content.startswith(b"RIFF") else "png"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
