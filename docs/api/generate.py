"""Write the API reference beside this file, from the docstrings of every name in an `__all__`.

    python docs/api/generate.py

It then lists each argument that no docstring describes. tests/test_api.py holds both.
"""

import enum
import inspect
import pkgutil
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import FunctionType

PACKAGES = ("experiments", "testbed", "radio", "calibration")
# What these export is for the project's own packages and commands, and may change.
INTERNAL = (
    "experiments.bench",
    "experiments.plain",
    "radio.drivers",
    "radio.iio",
    "radio.usrp",
    "testbed.estimation.subspace",
)
SECTION = re.compile(r"^(Args|Attributes|Returns|Yields|Raises):\n((?:(?:    .*)?\n)+)", re.M)
ENTRY = re.compile(r"^    (\*{0,2}\w+(?:,\s+\*{0,2}\w+)*):(.*(?:\n        .*)*)", re.M)
MEMBERS = (FunctionType, classmethod, staticmethod, property, cached_property)
HEADINGS = {"Args": "Arguments"}
WIDTH = 96  # of a signature, so that it needs no scrolling


def public(package):
    """Each module's public names. A name that several export goes under the shortest path."""
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    paths = [package, *(each.name for each in found if "._" not in each.name)]
    paths = [path for path in paths if not path.startswith(INTERNAL)]
    listed, seen = {}, set()
    for path in sorted(paths, key=lambda path: (path.count("."), path)):
        module = import_module(path)
        for name in sorted(getattr(module, "__all__", ()), key=str.lower):
            value = getattr(module, name)
            if (name, id(value)) not in seen:
                seen.add((name, id(value)))
                listed.setdefault(path, {})[name] = value
    return dict(sorted(listed.items()))


def is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] in PACKAGES


def is_defined(value):
    """A function or a class of this project, as against a constant or a type's alias."""
    return is_ours(value) and (inspect.isclass(value) or inspect.isroutine(value))


def members(kind):
    """A class's public methods and properties, with those of its bases in this project."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            if not name.startswith("_") and isinstance(member, MEMBERS):
                found[name] = getattr(kind, name)
    return found


def docstring(value):
    text = inspect.getdoc(value) or ""
    if inspect.isclass(value):
        text = "" if text.startswith(f"{value.__name__}(") else text  # a dataclass makes one up
        if own := getattr(vars(value).get("__init__"), "__doc__", None):
            text += "\n\n" + inspect.cleandoc(own)
    return text.strip()


def parameters(value):
    if inspect.isclass(value) and issubclass(value, BaseException | enum.Enum):
        return []
    listed = inspect.signature(value).parameters.values()
    return [each for each in listed if each.name != "self" and not each.name.startswith("_")]


def described(text, sections=("Args", "Attributes")):
    return {
        name
        for heading, body in SECTION.findall(text + "\n")
        if heading in sections
        for names, words in ENTRY.findall(body)
        if words.strip()
        for name in re.findall(r"\w+", names)
    }


def faults_of(value):
    """What a function's or a class's docstring lacks, or has to spare."""
    text, names = docstring(value), [each.name for each in parameters(value)]
    if not text:
        return ["has no docstring"]
    bases = filter(is_ours, getattr(value, "__mro__", ())[1:])  # which describe what is inherited
    known = described(text).union(*(described(docstring(base)) for base in bases))
    lacking = [name for name in names if name not in known]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters(value))
    spare = [] if takes_any else sorted(described(text, ("Args",)) - set(names))
    return [
        f"{fault} {', '.join(listed)}"
        for fault, listed in (("does not describe", lacking), ("has no argument", spare))
        if listed
    ]


def callables():
    for package in PACKAGES:
        for path, names in public(package).items():
            for name, value in names.items():
                if is_defined(value):
                    yield f"{path}.{name}", value
                if is_defined(value) and inspect.isclass(value):
                    for own, member in members(value).items():
                        if callable(member):
                            yield f"{path}.{name}.{own}", member


def faults():
    return [f"{name} {fault}" for name, value in callables() for fault in faults_of(value)]


def literal(value):
    """As it would be typed, if that is the same in every version of Python and NumPy."""
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    plain = value is None or type(value) in (bool, int, float, complex, str)
    return repr(value).replace("'", '"') if plain else "..."


def annotation(value):
    text = getattr(value, "__forward_arg__", value)
    return text if isinstance(text, str) else inspect.formatannotation(text)


def signature(name, value):
    parts, starred = [], False
    for each in parameters(value):
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        parts += ["*"] * (each.kind is each.KEYWORD_ONLY and not starred)
        starred |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        text = stars + each.name
        text += "" if each.annotation is each.empty else f": {annotation(each.annotation)}"
        parts.append(text + ("" if each.default is each.empty else f" = {literal(each.default)}"))
    returns = None if inspect.isclass(value) else value.__annotations__.get("return")
    end = "" if returns in (None, "None") else f" -> {annotation(returns)}"
    line = f"{name}({', '.join(parts)}){end}"
    if len(line) > WIDTH:
        line = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){end}"
    return f"```python\n{line}\n```"


def escaped(text):
    """Outside code, what Markdown would take for a tag or for emphasis stays text."""
    pieces = re.split(r"(`[^`]*`|^    .*$)", text, flags=re.M)
    pieces[::2] = [re.sub(r"[<*]", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def section(heading, body):
    def flowed(text):
        return escaped(" ".join(text.split()))

    title = f"**{HEADINGS.get(heading, heading)}**"
    body, _, after = body.rstrip().partition("\n\n")
    if heading in ("Returns", "Yields") or not ENTRY.match(body):
        text = f"{title} {flowed(body)}"
    else:
        entries = [(re.findall(r"[*\w]+", n), flowed(words)) for n, words in ENTRY.findall(body)]
        text = f"{title}\n\n" + "\n".join(f"- `{'`, `'.join(n)}`: {words}" for n, words in entries)
    return f"{text}\n\n{after}"


def markdown(text):
    first, *rest = SECTION.split(text + "\n")
    parts = [escaped(first)]
    for heading, body, prose in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        parts += [section(heading, body), escaped(prose)]
    return "\n\n".join(part.strip() for part in parts if part.strip())


def entry(name, value):
    if not is_defined(value):
        yield f"`{name} = {literal(value)}`" if literal(value) != "..." else "A constant or a type."
        return
    kind = value if inspect.isclass(value) else None
    if not (kind and issubclass(kind, BaseException | enum.Enum)):
        yield signature(name, value)
    bases = [base.__name__ for base in (kind.__bases__ if kind else ()) if is_ours(base)]
    if bases := [base for base in bases if not base.startswith("_")]:
        yield f"A kind of `{'`, `'.join(bases)}`."
    yield markdown(docstring(value))
    if kind and issubclass(kind, enum.Enum):
        yield "\n".join(f"- `{each.name}`: `{literal(each.value)}`" for each in kind)
    own = members(kind) if kind else {}
    properties = {key: member for key, member in own.items() if not callable(member)}
    if properties:
        yield "**Properties**"
        words = {key: escaped(" ".join(docstring(p).split())) for key, p in properties.items()}
        yield "\n".join(f"- `{key}`" + f": {text}" * bool(text) for key, text in words.items())
    for key, method in own.items():
        if key not in properties:
            yield from (f"#### {name}.{key}", signature(key, method), markdown(docstring(method)))


def page(package):
    listed = public(package)
    parts = [f"# `{package}`", "[The API reference](README.md) is generated from the docstrings."]
    rows = [
        f"| [`{path}`](#{path.replace('.', '')}-module) | "
        + ", ".join(f"[`{name}`](#{anchor(path, name)})" for name in names)
        + " |"
        for path, names in listed.items()
    ]
    parts.append("\n".join(["| Module | Names |", "|---|---|", *rows]))
    for path, names in listed.items():
        parts += [f"## `{path}` module", markdown(inspect.getdoc(import_module(path)) or "")]
        for name, value in names.items():
            parts += [f"### {path}.{name}", *entry(name, value)]
    return "\n\n".join(filter(None, parts)) + "\n"


def anchor(path, name):
    return f"{path}{name}".replace(".", "").lower()


def pages():
    """Each page's text, by its file's name."""
    jobs = {package: import_module(package).__doc__.splitlines()[0] for package in PACKAGES}
    rows = [f"| [`{package}`]({package}.md) | {job} |" for package, job in jobs.items()]
    index = [
        "# API reference",
        "Every public name, with its arguments, shapes and units. "
        "[Conventions](../conventions.md) has the signs,\nand the "
        "[example notebooks](../../examples) show them at work.",
        "\n".join(["| Package | Its job |", "|---|---|", *rows]),
        "These pages are generated. Change the docstring, then run `python docs/api/generate.py`.",
    ]
    return {"README.md": "\n\n".join(index) + "\n"} | {f"{p}.md": page(p) for p in PACKAGES}


if __name__ == "__main__":
    for file_name, content in pages().items():
        Path(__file__).with_name(file_name).write_text(content, "utf-8", newline="\n")
    for line in faults():
        print(line)
