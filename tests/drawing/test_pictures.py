import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

import relac
from relac.drawing.draw import draw_circuit, draw_model
from relac.drawing.picture import Box, Edge, Picture, Style
from relac.drawing.scene import scene_of
from relac.drawing.subjects import circuit_picture
from relac.languages.model import NetworkModel
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Request
from relac.support.monitor import Monitor

HOSTILE = '<script>"\\N $x$ &amp;\x1b'
SVG = "{http://www.w3.org/2000/svg}"


def chain(*names):
    builder = GroundNetworkBuilder()
    for at, name in enumerate(names):
        table = np.array([[0.9, 0.1], [0.3, 0.7]] if at else [0.6, 0.4])
        builder.family(builder.variable(name), [at - 1] if at else [], Table(table))
    return NetworkModel(builder.build())


def drawn(model, path, **request):
    draw_model(model, Request(**request), Monitor(), path)
    return path


def test_query_evidence_and_pruned_parts_look_as_their_legend_says(tmp_path):
    tree = ElementTree.parse(drawn(chain(*"abcde"), tmp_path / "x.svg", query=("d",), observe=("b",)))
    frames, texts = tree.findall(f"{SVG}rect")[1:], tree.findall(f"{SVG}text")
    fills = {text.text: frame.get("fill") for frame, text in zip(frames, texts, strict=True)}
    assert [fills[name] for name in "abcde"] == [
        fills[k] for k in ("pruned", "evidence", "requisite", "query", "pruned")
    ]
    assert len(set(fills.values())) == 4


def test_names_stay_text_in_every_format(tmp_path):
    model = chain(HOSTILE, "$\\frac$")
    texts = ElementTree.parse(drawn(model, tmp_path / "x.SVG")).findall(f"{SVG}text")
    assert texts[0].text == HOSTILE.replace("\x1b", "\\x1b")
    assert r'label="<script>\"\\N $x$ &amp;amp;' in drawn(model, tmp_path / "x.dot").read_text()
    assert drawn(model, tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    circuit = relac.compile_model(model)
    for html in (circuit._repr_html_(), circuit.evaluate()._repr_html_()):
        assert "<script>" not in html and "&lt;script&gt;" in html


def test_a_circuit_is_drawn_with_all_its_edges(tmp_path):
    circuit = relac.compile_model(chain(*"abc"))
    draw_circuit(circuit, tmp_path / "x.dot")
    assert (tmp_path / "x.dot").read_text().count("->") == circuit.info()["edges"]


def test_a_node_that_the_root_does_not_reach_is_drawn_too():
    compiled = relac.compile_model(chain("a"))._compiled
    graph = compiled.graph
    spare = replace(
        graph,
        operations=np.append(graph.operations, graph.operations[0]),
        starts=np.append(graph.starts, graph.starts[-1] + 2),
        children=np.append(graph.children, graph.children[:2]),
    )
    assert len(circuit_picture(replace(compiled, graph=spare)).boxes) == len(circuit_picture(compiled).boxes) + 1


def test_an_answers_bars_are_as_long_as_its_marginals():
    html = relac.compile_model(chain("a")).evaluate()._repr_html_()
    assert re.findall(r"width:([\d.]+)px;height", html) == ["96.0", "64.0"]


@pytest.mark.parametrize("seed", range(20))
def test_boxes_never_overlap_or_leave_the_page_even_with_cycles(seed):
    rng = np.random.default_rng(seed)
    boxes = tuple(Box(("x" * rng.integers(1, 20),), Style("", "#fff")) for _ in range(10))
    scene = scene_of(Picture(boxes, tuple(Edge(*pair) for pair in rng.integers(10, size=(seed, 2)).tolist())))
    assert all(0 <= frame.x <= scene.width - frame.width and 0 <= frame.y <= scene.height for frame in scene.frames)
    for a, b in combinations(scene.frames, 2):
        assert a.y != b.y or a.x + a.width < b.x or b.x + b.width < a.x


def test_an_unknown_format_and_a_large_circuit_are_refused(tmp_path):
    with pytest.raises(relac.InputError, match=r"must end in \.svg"):
        drawn(chain("a"), tmp_path / "x.jpg")
    with pytest.raises(relac.LimitError, match="too many to draw"):
        draw_circuit(relac.compile_model(chain(*map(str, range(600)))), tmp_path / "x.svg")
