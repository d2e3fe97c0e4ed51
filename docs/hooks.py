"""For MkDocs: the README as the home page, and the API reference from the docstrings that ``help`` shows."""

import inspect
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import glmmnet

ROOT = Path(__file__).parents[1]


def on_files(files: Any, config: Any) -> Any:
    readme, sources = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "data/README.md"))
    pages = {
        "index.md": readme.replace("(docs/", "(").replace("(data/README.md", "(data_sources.md"),
        "data_sources.md": sources.replace("(../docs/", "("),
        "reference.md": _reference(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    # GitHub needs a bar escaped in a table's code, where MkDocs would show the backslash.
    markdown = markdown.replace(r"\|", "|")
    return markdown.replace("../data/README.md", "data_sources.md").replace("../README.md", "index.md")


def _reference() -> str:
    parts = ["# API reference\n\nThis is what `help()` shows for each public name."]
    for module in (glmmnet, glmmnet.priors, glmmnet.nn, glmmnet.lightning):
        for name in module.__all__:
            value = getattr(module, name)
            parts += [
                f"## {module.__name__.removeprefix('glmmnet').lstrip('.')}.{name}".replace("## .", "## "),
                _entry(name, value),
            ]
            parts += [_entry(f"{name}.{method}", own) for method, own in _methods(value)]
    return "\n\n".join(parts)


def _methods(kind: Any) -> list[tuple[str, Any]]:
    """Its own documented ones. Those that every estimator has are under Estimator."""
    if not isinstance(kind, type):
        return []
    shared = () if kind is glmmnet.Estimator else glmmnet.Estimator.__mro__
    owners = [own for own in reversed(kind.__mro__) if own.__module__.startswith("glmmnet") and own not in shared]
    found = {name: value for own in owners for name, value in vars(own).items() if inspect.isfunction(value)}
    return [(name, value) for name, value in found.items() if value.__doc__ and not name.startswith("_")]


def _entry(name: str, value: Any) -> str:
    text = re.sub(r"^(\w+)\n-{4,}$", r"**\1**\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    text, mark, example = text.partition(">>>")
    text = re.sub(r"^(\w+) : (.*), default (.*)\n +", r"- **\1** (`\2`, default `\3`): ", text, flags=re.MULTILINE)
    text = re.sub(r"^(\w+(?:, \w+)*): ", r"- **\1**: ", text, flags=re.MULTILINE)
    listed = "**Parameters**" in text or (isinstance(value, type) and issubclass(value, BaseException))
    signature = "" if listed else f"```python\n{name}{inspect.signature(value)}\n```\n\n".replace("'", "")
    return re.sub(r"\(self(, )?", "(", signature) + text + (f"\n\n```pycon\n{mark}{example}\n```" if mark else "")
