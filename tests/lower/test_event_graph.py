from hybridc.flatten.driver import flatten
from hybridc.lower.driver import lower
from hybridc.request import Request
from hybridc.structure.driver import solve
from hybridc.targets.c_code import print_code

PLANT = """
model Unit {
  param failing
  mode Up {}; mode Down {}
  Up -> Down at rate failing
  Down -> Up at rate 1
}
model Plant {
  param N = 2
  part unit[i in 1..N] = Unit(failing = 0.1*i/N)
  measure down = average(sum(unit[i] is Down for i in 1..N))
}
"""


def work_after_events(units):
    """The sizes of the recomputations that follow the events, and of the one that follows them all."""
    lowered = lower(solve(flatten(Request("plant.hyb", PLANT, settings={"N": units}))), ())
    code = print_code(lowered, first_condition=10**6)
    assert len(code.graph.after) == 2 * units
    assert None not in code.graph.after

    # Each unit has two rates and one term of the measure, and no other unit may touch them.
    targets = {frozenset(each.targets) for each in code.graph.after}
    assert [len(each) for each in targets] == [3] * units
    assert len(frozenset.union(*targets)) == 3 * units
    return max(len(each.tape.nodes) for each in code.graph.after), len(code.graph.totals.tape.nodes)


def test_the_work_after_an_event_does_not_grow_with_the_number_of_units():
    own, shared = work_after_events(64)
    assert own + shared < 30
    assert work_after_events(128) == (own, shared)
