"""The Python names and the flags that a manual shows.

At a release, `python tests/manual.py FOLDER` writes them into a new folder of tests/fixtures.
"""

import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

PACKAGES = "testbed|radio|calibration|experiments"
IMPORT = re.compile(rf"^from ((?:{PACKAGES})[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# `radio.driver` is a key of the experiment file, and `calibration.json` a file.
DOTTED = re.compile(
    r"`((?:testbed|experiments)(?:\.\w+)+|(?:radio|calibration)(?:\.\w+)*\.(?:[A-Z]\w*|\w+(?=\()))"
)


def text_of(root):
    pages = [root / "README.md", *sorted((root / "docs").glob("*.md"))]
    notebooks = [json.loads(path.read_bytes()) for path in sorted(root.glob("examples/*.ipynb"))]
    cells = ["".join(cell["source"]) for notebook in notebooks for cell in notebook["cells"]]
    return "\n".join([*(page.read_text("utf-8") for page in pages), *cells])


def names_in(text):
    """Those that it imports or spells out in full, as `module.name`."""
    imports = (
        (module, re.sub(r"#.*| as \w+", "", names)) for module, names in IMPORT.findall(text)
    )
    imported = {
        f"{module}.{name}" for module, names in imports for name in re.findall(r"\w+", names)
    }
    return sorted(imported | set(DOTTED.findall(text)))


def rows_of(text):
    """Each name with its arguments. A class or a module brings the members that the text shows."""
    shown = set(re.findall(r"[.`](\w+)", text))
    for name in names_in(text):
        value = pkgutil.resolve_name(name)
        yield [name, *arguments_of(value)]
        members = getattr(value, "__all__", dir(value) if inspect.isclass(value) else ())
        for member in sorted(shown & {each for each in members if each[0] != "_"}):
            yield [f"{name}.{member}", *arguments_of(getattr(value, member))]


def arguments_of(value):
    """Each is `name`, with `*` before it if keyword-only, and `=` after it if optional."""
    is_record = hasattr(value, "__dataclass_fields__")
    is_class = inspect.isclass(value) and (is_record or "__init__" in vars(value))
    if not (inspect.isfunction(value) or inspect.ismethod(value) or is_class):
        return []
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def flags():
    import typer

    from experiments.commands.app import build_app

    for name, command in typer.main.get_command(build_app()).commands.items():
        options = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield [name, *(flag for flag in options if flag.startswith("-"))]


if __name__ == "__main__":
    for file, rows in (("names.txt", rows_of(text_of(Path.cwd()))), ("flags.txt", flags())):
        Path(sys.argv[1], file).write_text("".join(" ".join(row) + "\n" for row in rows), "utf-8")
