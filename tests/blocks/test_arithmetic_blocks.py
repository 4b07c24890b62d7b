import pytest
from numpy.testing import assert_array_equal

import seekblocks as sb
from seekblocks import blocks as b

STATIC = [
    (b.Gain([2, 3]), [2], [4, 6]),
    (b.Sum("+-+"), [[1, 2], 5, [10, 20]], [6, 17]),
    (b.Product(3), [2, [1, 5], -1], [-2, -10]),
    (b.Stack(3), [1, [2, 3], 4], [1, 2, 3, 4]),
    (b.Stack(1), [7], [7]),
    (b.Select(-1), [[4, 5, 6]], 6),
    (b.Select([2, 0, 2]), [[4, 5, 6]], [6, 4, 6]),
    (b.Select(1), [[[1, 2], [3, 4]]], [3, 4]),
    (b.Saturation([-1, 0], 1), [[-3, 3]], [-1, 1]),
    (b.DeadZone(-1, 2), [[-3, 0.5, 5]], [-2, 0, 3]),
    (b.Quantizer(0.5), [[-0.8, 0.2, 0.3, 0.25, 0.75]], [-1, 0, 0.5, 0, 1]),
    (b.Switch(1), [[1, 2, 3], [0, 1, 2], -1], [-1, -1, 3]),
]


def test_static_blocks(respond_all):
    found = respond_all([0, 1], [(block, *inputs) for block, inputs, _ in STATIC])
    for y, (block, _, expected) in zip(found, STATIC, strict=True):
        assert_array_equal(y[-1], expected, err_msg=repr(block))


def test_select_and_stack_close_a_loop_around_a_vector_state(run):
    d = sb.Diagram("rotation")
    for name, block in {
        "x": b.Integrator([1, 0]),
        "first": b.Select(0),
        "second": b.Select(1),
        "minus": b.Gain(-1),
        "rate": b.Stack(2),
    }.items():
        d.add(name, block)
    d.chain("x", "second", "minus", "rate.u1", "x", "first", "rate.u2")
    assert run(d, [0, 3.141592653589793])["x"][-1] == pytest.approx([-1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("block", "u", "message"),
    [
        (b.Select(3), [1, 2, 3], "index is 3, but u has 3 entries"),
        (b.Select(0), 1, "u is a scalar"),
        (b.Stack(1), [[1, 2], [3, 4]], "scalars and vectors"),
    ],
)
def test_wrong_shapes_are_named(wire, block, u, message):
    with pytest.raises(sb.DiagramError, match=message):
        sb.assemble(wire(block, u))
