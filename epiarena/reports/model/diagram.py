"""A compartment model's flow diagram, as inline SVG. It runs downward, to suit a phone."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from markupsafe import Markup

from epiarena.mechanistic.definition import Definition

HEIGHT, ROW, LANE, STUB = 32, 72, 22, 24
SWEEPS = 4

Point = tuple[float, float]
Node = str | tuple[int, int]
"""A compartment, or the place kept free for a link (by number) in a row that it skips."""
HEAD = 7
# A wide diagram scrolls rather than shrink its names to less than this share.
SMALLEST = 0.7


@dataclass(frozen=True)
class Link:
    source: str | None
    to: str | None
    kind: str
    """One of "flow", "infection", and "influence" for what sets the rate of an inflow."""
    rate: str


@dataclass(frozen=True)
class Box:
    """`x` and `y` are its centre."""

    x: float
    y: float
    width: float


@dataclass(frozen=True)
class Placement:
    boxes: dict[str, Box]
    arrows: list[tuple[Link, list[Point]]]
    width: float
    height: float


def layout(model: Definition) -> Placement:
    links = _links(model)
    inner = [link for link in links if link.source and link.to]
    pairs = [(str(link.source), str(link.to)) for link in inner]
    depth = _depths(model.compartments, pairs)
    rows: list[list[Node]] = [[] for _ in range(max(depth.values()) + 1)]
    for name in model.compartments:
        rows[depth[name]].append(name)
    chains: list[list[Node]] = []
    for number, pair in enumerate(pairs):
        top, bottom = sorted(pair, key=depth.__getitem__)
        lanes = [(number, row) for row in range(depth[top] + 1, depth[bottom])]
        for lane in lanes:
            rows[lane[1]].append(lane)
        chains.append([top, *lanes, bottom])
    steps = [step for chain in chains for step in pairwise(chain)]
    x = _untangled(rows, steps)

    left = min(x[node] - _room(node) / 2 for node in x)
    x = {node: value - left for node, value in x.items()}
    boxes = {n: Box(x[n], 4 + HEIGHT / 2 + ROW * depth[n], _width(n)) for n in model.compartments}
    paths = _paths(chains, boxes, x)
    arrows = [
        (link, path if chain[0] == link.source else path[::-1])
        for link, chain, path in zip(inner, chains, paths, strict=True)
    ]
    arrows += _stubs(links, boxes)
    width = max(x[node] + _room(node) / 2 for node in x)
    return Placement(boxes, arrows, width, 8 + HEIGHT + ROW * (len(rows) - 1))


def _links(model: Definition) -> list[Link]:
    links = [
        Link(f.source, f.to, "infection" if f.infection else "flow", f.rate) for f in model.flows
    ]
    for flow in model.flows:
        if flow.to in model.not_people and not flow.source:
            causes = model.mentioned(flow.rate) - {flow.to}
            links += [
                Link(n, flow.to, "influence", flow.rate) for n in model.compartments if n in causes
            ]
    return links


def _depths(names: tuple[str, ...], pairs: list[tuple[str, str]]) -> dict[str, int]:
    """The longest path to each compartment, leaving out the links that close a loop."""
    seen: set[str] = set()
    order: list[str] = []

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for source, to in pairs:
                if source == name:
                    visit(to)
            order.insert(0, name)

    for name in names:
        visit(name)
    depth = dict.fromkeys(names, 0)
    for at, name in enumerate(order):
        for source, to in pairs:
            if source == name and to in order[at + 1 :]:
                depth[to] = max(depth[to], depth[name] + 1)
    return depth


def _width(name: str) -> float:
    return max(48, 10 * len(name) + 16)


def _room(node: Node) -> float:
    # The gap keeps one box's outflow from seeming to be its neighbour's inflow.
    return _width(node) + 2 * STUB + LANE + 6 if isinstance(node, str) else LANE


def _untangled(rows: list[list[Node]], steps: list[tuple[Node, Node]]) -> dict[Node, float]:
    """Move each node toward its neighbours in the row above, then below, keeping nodes apart."""
    above: dict[Node, list[Node]] = {}
    below: dict[Node, list[Node]] = {}
    for top, bottom in steps:
        above.setdefault(bottom, []).append(top)
        below.setdefault(top, []).append(bottom)
    x: dict[Node, float] = {}
    for sweep in range(2 * SWEEPS + 1):
        near, ordered = (below, rows[::-1]) if sweep % 2 else (above, rows)
        for row in ordered:
            wish = {n: fmean(x[m] for m in near[n]) if n in near else x.get(n, 0) for n in row}
            row.sort(key=wish.__getitem__)
            edge = 0.0
            for node in row:
                x[node] = edge + _room(node) / 2
                edge += _room(node)
            shift = fmean(wish[node] - x[node] for node in row)
            x |= {node: x[node] + shift for node in row}
    return x


def _paths(
    chains: list[list[Node]], boxes: dict[str, Box], x: dict[Node, float]
) -> list[list[Point]]:
    def port(number: int, end: int, beside: int) -> float:
        """Arrows that share an edge of a box spread along it, in the order that they leave."""
        name = chains[number][end]
        sharing = sorted((x[c[beside]], at) for at, c in enumerate(chains) if c[end] == name)
        place = [at for _, at in sharing].index(number)
        return x[name] + _width(str(name)) * ((place + 0.5) / len(sharing) - 0.5) * 0.9

    paths = []
    for number, chain in enumerate(chains):
        y = boxes[str(chain[0])].y
        path = [(port(number, 0, 1), y + HEIGHT / 2)]
        for lane in chain[1:-1]:
            y += ROW
            path += [(x[lane], y - HEIGHT / 2), (x[lane], y + HEIGHT / 2)]
        paths.append([*path, (port(number, -1, -2), y + ROW - HEIGHT / 2)])
    return paths


def _stubs(links: list[Link], boxes: dict[str, Box]) -> list[tuple[Link, list[Point]]]:
    """Inflows come from the left of a box, and outflows leave on its right."""
    stubs = []
    for name, box in boxes.items():
        sides = {
            (None, name): box.x - box.width / 2 - STUB,
            (name, None): box.x + box.width / 2,
        }
        for ends, start in sides.items():
            own = [link for link in links if (link.source, link.to) == ends]
            for at, link in enumerate(own):
                y = box.y + HEIGHT * ((at + 0.5) / len(own) - 0.5)
                stubs.append((link, [(start, y), (start + STUB, y)]))
    return stubs


def flow_diagram(model: Definition) -> Markup:
    placed, infected = layout(model), model.after_infection()
    parts = [_arrow(link, path) for link, path in placed.arrows]
    for name, box in placed.boxes.items():
        kind = "other" if name in model.not_people else "reached" if name in infected else "people"
        parts.append(_box(name, kind, box))
    flows = ", ".join(f"{f.source or 'outside'} to {f.to or 'outside'}" for f in model.flows)
    return Markup(
        '<svg class="flows" role="img" aria-label="Flows: {0}" viewBox="0 0 {1:.0f} {2:.0f}" '
        'style="max-width:{1:.0f}px;min-width:{3:.0f}px">{4}</svg>'
    ).format(flows, placed.width, placed.height, SMALLEST * placed.width, Markup("").join(parts))


def _box(name: str, kind: str, box: Box) -> Markup:
    left, top = box.x - box.width / 2, box.y - HEIGHT / 2
    return Markup(
        '<g class="box {}"><rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{}" rx="6"/>'
        '<text x="{:.1f}" y="{:.1f}">{}</text></g>'
    ).format(kind, left, top, box.width, HEIGHT, box.x, box.y + 5, name)


def _arrow(link: Link, path: list[Point]) -> Markup:
    (x0, y0), (x, y) = path[-2:]
    dx, dy = (HEAD, 0) if y == y0 else (0, HEAD if y > y0 else -HEAD)
    line = "M{:.1f} {:.1f}".format(*path[0])
    for (x0, y0), (x1, y1) in pairwise([*path[:-1], (x - dx, y - dy)]):
        middle = (y0 + y1) / 2
        line += f"C{x0:.1f} {middle:.1f} {x1:.1f} {middle:.1f} {x1:.1f} {y1:.1f}"
    # Heads are drawn, since markers need ids and a page holds many diagrams.
    head = f"M{x:.1f} {y:.1f}l{-dx - dy / 2} {-dy - dx / 2}l{dy} {dx}z"
    return Markup(
        '<g class="arrow {}"><title>{} → {}: {}</title>'
        '<path d="{}"/><path class="head" d="{}"/></g>'
    ).format(link.kind, link.source or "outside", link.to or "outside", link.rate, line, head)
