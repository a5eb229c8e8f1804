"""Abaqus input files, tidied into the part of the language that meshio reads correctly."""

import io
import re
from pathlib import Path

import meshio
import numpy as np

from meshing.formats.contents import Contents, MeshFileError
from vpcore.text import decode, existing

_PLANE = {"3": "CPS3", "4": "CPS4", "6": "CPE6", "8": "S8R", "9": "S9R5"}


def read(path: Path) -> Contents:
    """The contents of an `.inp` file. Sets of facet elements and of nodes keep their names."""
    nodes: list[str] = []
    others: list[str] = []
    block_names: list[str | None] = []
    for section in re.split(r"^[ \t]*\*", _text(path), flags=re.MULTILINE)[1:]:
        head, _, body = section.partition("\n")
        keyword, options = head.split(",")[0].strip().upper(), _options(head)
        if keyword == "NODE":
            nodes.append(body)
            if "NSET" in options:
                members = ",".join(_numbers(body))
                others.append(f"*NSET, NSET={options['NSET']}\n{members}\n")
        elif keyword == "ELEMENT":
            others.append(f"*ELEMENT, TYPE={_plain_type(options['TYPE'].upper())}\n{body}\n")
            block_names.append(options.get("ELSET"))
        elif keyword in ("NSET", "ELSET") and not re.search("[A-Za-z]", body):
            others.append(f"*{head}\n".replace('"', "") + re.sub(r"[ \t]", "", body) + "\n")
    numbers = _numbers("\n".join(nodes))
    if len(set(numbers)) < len(numbers):
        raise MeshFileError("it numbers its nodes part by part: export a flat file, without parts")
    raw = meshio.abaqus.read(io.StringIO("\n".join(["*NODE", *nodes, *others])))

    contents = Contents.of(raw)
    for block, name in zip(contents.blocks, block_names, strict=True):
        if name:
            block.groups.insert(0, (name, np.arange(len(block.corners))))
    return contents


def _text(path: Path, depth: int = 0) -> str:
    """The file without comments, and with the files that it includes."""
    text = decode(existing(path).read_bytes(), path.name)
    if text is None or depth > 8:
        raise MeshFileError(f"{path.name} is not text, or includes itself")
    text = re.sub(r"^[ \t]*\*\*.*\n?", "", text, flags=re.MULTILINE)

    def included(line: re.Match[str]) -> str:
        return _text(path.parent / _options(line[0])["INPUT"], depth + 1)

    return re.sub(r"^\*INCLUDE\b.*", included, text, flags=re.MULTILINE | re.IGNORECASE)


def _numbers(nodes: str) -> list[str]:
    return re.findall(r"^[ \t]*(\d+)", nodes, re.MULTILINE)


def _options(head: str) -> dict[str, str]:
    pairs = (word.partition("=") for word in head.split(",")[1:])
    return {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}


def _plain_type(name: str) -> str:
    """Only an element's shape matters here, not its physics."""
    if solid := re.match(r"[A-Z]*C3D(\d+)", name):
        return f"C3D{solid[1]}"
    plane = re.match(r"(?:CP[ES]G?|D?CAX|[AD]C2D|(?:SF)?M3D|R3D|D?S)(\d)", name)
    return _PLANE.get(plane[1], name) if plane else name
