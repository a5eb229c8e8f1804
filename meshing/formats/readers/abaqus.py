"""Abaqus input files: parts and their instances, sets of nodes and of elements, and surfaces."""

import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from meshing.formats.contents import (
    Block,
    Contents,
    Labels,
    MeshFileError,
    companion,
    cut_short,
    numbers,
    unpacked,
)
from meshing.formats.split import FACES
from vpcore.arrays import Floats, Ints
from vpcore.text import decode

logger = logging.getLogger("viscoplastic.files")
Options = dict[str, str]

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINE = re.compile(r"T[23]D\d|B[23]\d|R2D2|RB[23]D2|RAX2|[SM]AX\d|DC1D\d|PIPE\d")
_NO_SHAPE = re.compile("MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT")
_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
# The keywords that matter, with their parameters. Either may be cut to a start that is clear.
_PARAMETERS = {
    "NODE": ("NSET", "INPUT", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT", "FILE", "OFFSET"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL", "TRIM"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "INCLUDE": ("INPUT",),
}
_KEYWORDS = (*_PARAMETERS, *_GENERATING, "ASSEMBLY", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY")


@dataclass
class _Scope:
    """The nodes and elements of one instance, or those that stand outside all instances."""

    nodes: list[Floats] = field(default_factory=list)  # rows of a label, x, y and z
    elements: list[tuple[Ints, Block]] = field(default_factory=list)  # with the nodes' labels
    placement: str = ""


Members = list[tuple[str, Ints]]  # labels, each with the instance that they count in


def read(path: Path) -> Contents:
    """The contents of an `.inp` file."""
    model = _Model()
    for instance, prefix, keyword, options, body in _instantiated(list(_sections(path))):
        model.take(instance, prefix, keyword, options, body)
    return model.contents()


def _sections(path: Path) -> Iterator[tuple[str, Options, str]]:
    """Each keyword with its options and its data, from the file and those that it includes."""
    for section in re.split(r"^[ \t]*\*", _text(path, 0), flags=re.M)[1:]:
        head, _, body = section.partition("\n")
        keyword, options = _keyword(head), _options(head)
        if "INPUT" in options and keyword in ("NODE", "ELEMENT"):
            body += _text(path.parent / options["INPUT"], 1)
        yield keyword, options, body


def _text(path: Path, depth: int) -> str:
    """The file without comments, with each keyword on one line, and with what it includes."""
    if not companion(path).is_file():
        raise MeshFileError(f"it includes {path}, which is not there: copy that file too")
    text = decode(unpacked(companion(path)), path.name)
    if text is None or depth > 8:
        raise MeshFileError(f"{path.name} is not text, or includes itself")
    text = re.sub(r"(?m)^[ \t]*(\*\*.*\n?|\n)", "", text)
    start, *sections = re.split(r"^[ \t]*\*", text, flags=re.M)
    pieces = [start]
    for section in sections:
        head, _, body = section.partition("\n")
        while head.rstrip().endswith(",") and _continues(head, body.partition("\n")[0]):
            line, _, body = body.partition("\n")
            head += line
        if _keyword(head) == "INCLUDE":
            included = path.parent / _options(head)["INPUT"].replace("\\", "/")
            pieces += [_text(included, depth + 1), "\n", body]
        else:
            pieces += ["*", head, "\n", body]
    return "".join(pieces)


def _continues(head: str, line: str) -> bool:
    """Whether a line holds more parameters. Some programs write data after a last comma."""
    known = _PARAMETERS.get(_keyword(head), ())
    return "=" in line or any(_in_full(word, known) in known for word in _fields(line)[:1])


def _keyword(head: str) -> str:
    return _in_full(head.partition(",")[0], _KEYWORDS)


def _in_full(word: str, known: Iterable[str]) -> str:
    """The word in capitals and without spaces, or the only known one that starts so."""
    word = "".join(word.split()).upper()
    longer = [other for other in known if other.startswith(word)]
    return longer[0] if len(longer) == 1 else word


def _fields(line: str) -> list[str]:
    return [word.strip() for word in re.findall(r'(?:"[^"\n]*"|[^,\n])+', line) if word.strip()]


def _rows(body: str) -> list[list[str]]:
    return [words for line in body.splitlines() if (words := _fields(line))]


def _options(head: str) -> Options:
    keyword, pairs = _keyword(head), (word.partition("=") for word in _fields(head)[1:])
    known = _PARAMETERS.get(keyword, ())
    options = {_in_full(key, known): value.strip().strip('"') for key, _, value in pairs}
    for key in options.keys() - known:
        is_stray = keyword in ("NSET", "ELSET") and not options[key]  # as a misspelt GENERATE
        if is_stray or any(other.startswith(key) for other in known):
            raise MeshFileError(
                f"the parameter {key} of *{keyword.title()} is unclear: write it in full"
            )
    return options


def _instantiated(
    sections: list[tuple[str, Options, str]],
) -> Iterator[tuple[str, str, str, Options, str]]:
    """The sections, with each part repeated in its instances.

    Each comes after its instance's name, and after the prefix that its sets get.
    """
    parts: dict[str, list[tuple[str, Options, str]]] = {}
    keywords = [keyword for keyword, *_ in sections]
    for opening in ("PART", "INSTANCE", "ASSEMBLY"):
        if keywords.count(opening) != keywords.count("END" + opening):
            raise cut_short(f"a *{opening.title()}")
    several = keywords.count("INSTANCE" if "INSTANCE" in keywords else "PART") > 1
    part = None
    instance = ""
    if several and "INSTANCE" not in keywords:
        raise MeshFileError("it has several parts but no instances: export the assembly")
    for keyword, options, body in sections:
        own = [(keyword, options, body)]
        if keyword in ("PART", "ENDPART") and "INSTANCE" in keywords:
            part = parts.setdefault(options["NAME"].upper(), []) if keyword == "PART" else None
        elif part is not None:
            part += own
            continue
        elif keyword == "INSTANCE":
            instance = options["NAME"]
            own += parts[options["PART"].upper()]
        elif keyword == "ENDINSTANCE":
            instance = ""
        for section in own:
            yield instance.upper(), f"{instance}." if several and instance else "", *section


class _Model:
    """Collects the sections, and then puts them together."""

    def __init__(self) -> None:
        self._scopes: dict[str, _Scope] = {}
        # (NSET or ELSET, the upper-case name after its instance's) -> the name to show, members
        self._sets: dict[tuple[str, str], tuple[str, Members]] = {}
        self._helpers: set[str] = set()  # the ELSETs that only serve to name a boundary
        self._surfaces: list[tuple[str, str, Members]] = []  # a name, a face's label, elements

    def take(self, instance: str, prefix: str, keyword: str, options: Options, body: str) -> None:
        """Take up one section."""
        scope = self._scopes.setdefault(instance, _Scope())
        home = options.get("INSTANCE", instance).upper()

        def collect(kind: str, name: str | None, members: Members) -> None:
            if name:
                key = (kind, f"{instance}.{name}".lstrip(".").upper())
                self._sets.setdefault(key, (prefix + name, []))[1].extend(members)
                if "INTERNAL" in options:
                    self._helpers.add(name.upper())

        if (keyword in _GENERATING and body.strip()) or keyword in ("NCOPY", "ELCOPY"):
            raise MeshFileError(
                f"it uses *{keyword.title()}, which is not read. Import it into Abaqus/CAE and "
                "write the input file again, which lists every node and element."
            )
        if keyword == "INSTANCE":
            scope.placement = body
        elif keyword == "NODE":
            scope.nodes.append(_nodes(body, options.get("SYSTEM", "R").upper()[:1]))
            collect("NSET", options.get("NSET"), [(home, scope.nodes[-1][:, 0].astype(int))])
        elif keyword == "ELEMENT":
            scope.elements.append(_elements(options["TYPE"].upper(), body))
            collect("ELSET", options.get("ELSET"), [(home, scope.elements[-1][0])])
        elif keyword == "NSET" and "ELSET" in options:
            chosen = self._members("ELSET", home, [options["ELSET"], *_fields(body)])
            collect("NSET", options["NSET"], self._nodes_of(chosen))
        elif keyword in ("NSET", "ELSET") and "GENERATE" in options:
            collect(keyword, options[keyword], [(home, _generated(body))])
        elif keyword in ("NSET", "ELSET"):
            collect(keyword, options[keyword], self._members(keyword, home, _fields(body)))
        elif keyword == "SURFACE":
            self._surface(prefix + options["NAME"], home, options, body)

    def contents(self) -> Contents:
        """Number the nodes of all instances through, and name the facets."""
        scopes = {name: scope for name, scope in self._scopes.items() if scope.nodes}
        points = np.empty((0, 3))
        nodes, elements = {}, {}  # for each instance, the places of its labels
        for name, scope in scopes.items():
            table = np.vstack(scope.nodes)
            nodes[name] = Labels("node", table[:, 0].astype(int), first=len(points))
            points = np.vstack([points, _placed(table[:, 1:], scope.placement)])
            for _, block in scope.elements:
                block.corners, block.others = nodes[name](block.corners), nodes[name](block.others)
            every = np.concatenate([np.empty(0, int), *(own for own, _ in scope.elements)])
            elements[name] = Labels("element", every)

        def rows(members: Members) -> Iterator[tuple[Block, Ints]]:
            for name, labels in _merged(members):
                elements[name](labels)  # refuses a label that no element has
                for own, block in scopes[name].elements:
                    if len(mine := np.flatnonzero(np.isin(own, labels))):
                        yield block, mine

        blocks = [block for scope in scopes.values() for _, block in scope.elements]
        contents = Contents(points, list(blocks))
        dim = max((block.dim for block in blocks), default=0)
        for (kind, key), (name, members) in self._sets.items():
            if kind == "NSET" and members:
                parts = [nodes[home](own) for home, own in _merged(members)]
                contents.node_sets[name] = np.concatenate(parts)
            elif kind == "ELSET":
                # CAE gives a set of edges or faces both its nodes and the cells that touch them.
                helper = key.rpartition(".")[2] in self._helpers
                if ("NSET", key) in self._sets and not helper:
                    own = _merged(self._sets["NSET", key][1])
                    listed = np.concatenate([np.empty(0, int), *(nodes[h](n) for h, n in own)])
                    helper = not all(np.isin(b.corners[r], listed).all() for b, r in rows(members))
                for block, chosen in rows(members):
                    if block.dim < dim or not helper:
                        block.groups.append((name, chosen))
        for name, face, members in self._surfaces:
            for block, chosen in rows(members):
                _name_faces(contents, name, face, block, chosen, dim)
        _warn_of_unused_nodes(len(points), blocks)
        return contents

    def _members(self, kind: str, home: str, words: list[str]) -> Members:
        """What some words list: labels, sets, and either of them after the name of an instance."""
        members = [(home, np.array([word for word in words if word.isdecimal()], int))]
        for word in (word.replace('"', "").upper() for word in words if not word.isdecimal()):
            instance, _, label = word.rpartition(".")
            known = self._sets.get((kind, f"{home}.{word}")) or self._sets.get((kind, word))
            if known is None and not (label.isdecimal() and instance in self._scopes):
                raise MeshFileError(f"it uses the set {word!r} before it defines it")
            members += known[1] if known else [(instance, np.array([int(label)]))]
        return [(name, labels) for name, labels in members if len(labels)]

    def _nodes_of(self, members: Members) -> Members:
        return [
            (name, block.corners[np.isin(own, labels)].ravel())
            for name, labels in members
            for own, block in self._scopes[name].elements
        ]

    def _surface(self, name: str, home: str, options: Options, body: str) -> None:
        kind = _in_full(options.get("TYPE", "ELEMENT"), ("ELEMENT", "NODE"))
        by_face: dict[str, list[str]] = {}
        for words in _rows(body):
            by_face.setdefault("".join(words[1:2]).upper(), []).append(words[0])
        if kind not in ("ELEMENT", "NODE") or options.keys() & {"COMBINE", "CROP"}:
            logger.warning("the surface %r is not given by elements or nodes: left out", name)
        elif kind == "NODE":
            members = self._members("NSET", home, [w for words in by_face.values() for w in words])
            self._sets.setdefault(("NSET", f"*{name}"), (name, []))[1].extend(members)
        else:
            for face, words in by_face.items():
                if face:
                    self._helpers |= {w.replace('"', "").upper().rpartition(".")[2] for w in words}
                self._surfaces.append((name, face, self._members("ELSET", home, words)))


def _merged(members: Members) -> Members:
    homes = {home for home, _ in members}
    return [(home, np.concatenate([own for h, own in members if h == home])) for home in homes]


def _nodes(body: str, system: str) -> Floats:
    """(nodes, 4): the label and the coordinates. Those that a line leaves out are zero."""
    lines = (line.split(",") for line in body.upper().replace("D", "E").split("\n") if line.strip())
    rows = [[word.strip() or "0" for word in [*words, "", "", ""][:4]] for words in lines]
    table = np.array(rows, float).reshape(-1, 4)
    if system != "R":  # cylindrical or spherical, in degrees
        radius, around, third = table[:, 1:].T.copy()
        if system == "S":
            radius, third = radius * np.cos(np.radians(third)), radius * np.sin(np.radians(third))
        plane = radius * np.exp(1j * np.radians(around))
        table[:, 1:] = np.column_stack([plane.real, plane.imag, third])
    return table


def _elements(kind: str, body: str) -> tuple[Ints, Block]:
    """The labels of some elements, and their block. Only their shape matters, not their physics."""
    solid = re.match(r"(?:[A-Z]*C3D|SC|COH3D)(\d+)", kind)
    plane = re.match(r"(?:CP[ES]G?|[A-Z]*CG?AX|[A-Z]*2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)", kind)
    if _LINE.match(kind) or _NO_SHAPE.match(kind):
        rows = _rows(body)
        labels = np.array([words[0] for words in rows], int)
        if _NO_SHAPE.match(kind):
            return labels, Block("vertex", *np.empty((2, len(labels), 0), int))
        # A curved line lists end, middle, end. A beam may add a node that only orients it.
        last = 3 if re.match(r"T.D3|B.2|[SM]AX2|DC1D3|PIPE.2", kind) else 2
        ends = [(words[1], words[min(last, len(words) - 1)]) for words in rows]
        return labels, Block.of("line", np.array(ends, int))
    count = int(found[1]) if (found := solid or plane) else 0
    if (shape := (_SOLIDS if solid else _PLANES).get(count)) is None:
        raise MeshFileError(f"its {kind} elements are not read: use C3D4 or CPE3, or their like")
    if "AX" in kind:
        logger.warning(
            "the mesh has axisymmetric elements: solve it with geometry=Axisymmetric('y')"
        )
    table = numbers(body, int)
    if len(table) % (count + 1):
        raise cut_short(f"its {kind} elements")
    table = table.reshape(-1, count + 1)
    return table[:, 0], Block.of(shape, table[:, 1:])


def _generated(body: str) -> Ints:
    runs = [[int(word) for word in [*words, "1"][:3]] for words in _rows(body)]
    if any((last - first) / step > 1e8 for first, last, step in runs):
        raise MeshFileError("it generates a set of more than 100 million labels")
    return np.concatenate([np.arange(first, last + 1, step) for first, last, step in runs])


def _placed(points: Floats, placement: str) -> Floats:
    """Shift an instance by its first line, and then turn it about the axis of its second."""
    lines = [numbers(line) for line in placement.splitlines() if line.strip()]
    if lines and len(lines[0]) <= 3:
        points = points + np.append(lines.pop(0), [0, 0])[:3]
    for line in lines:
        start, axis = line[:3], line[3:6] - line[:3]
        turn = Rotation.from_rotvec(line[6] * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points


def _name_faces(
    contents: Contents, name: str, face: str, block: Block, rows: Ints, dim: int
) -> None:
    """Name one face of some elements. With no label, those are all that lie on the outside."""
    if block.dim < dim:
        block.groups.append((name, rows))
    elif re.fullmatch(r"[SE]\d", face):
        contents.name_facets(name, block.corners[rows][:, FACES[block.shape][int(face[1]) - 1]])
    elif not face:
        for corners in FACES[block.shape]:
            contents.name_facets(name, block.corners[rows][:, corners])
        contents.outer_only.add(name)
    else:
        logger.warning("the surface %r is the side %s of a shell: left out", name, face)


def _warn_of_unused_nodes(count: int, blocks: list[Block]) -> None:
    """A list of elements that is cut at the end of a line shows only in the nodes left over."""
    used = np.zeros(count, bool)
    for block in (block for block in blocks if block.dim):
        used[block.corners], used[block.others] = True, True
    if used.any() and (unused := count - used.sum()):
        logger.warning(
            "%d of the %d nodes belong to no element. Unless they are reference points, the file "
            "is cut short.",
            unused,
            count,
        )
