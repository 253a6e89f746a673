from flatten.flat_models import codes, flat, given, value

from hybridc.flatten.model import Scope


def jump(event, **known):
    """The updates that the event makes, or None if a check fails."""
    if not all(value(check.condition, known) for check in event.checks):
        return None
    return {str(u.target): value(u.value, known) for u in event.updates if value(u.condition, known)}


def test_actions_read_the_values_from_before_the_jump():
    (event,) = flat("discrete x = 0; discrete y = 0; after 1 { let s = x + y; x := y; y := s }").events
    assert jump(event, x=1, y=2) == {"x": 2, "y": 3}


def test_branches_and_loops_become_conditions():
    body = """discrete n = 0; discrete a[2] = 0; signal go
              every 1 { if n > 1 { n := 0; emit go } else if n > 0 { stop }
                        else { n := 5; for i in 1..2 { a[i] := i } } }"""
    (event,) = flat(body).events
    assert [jump(event, n=n) for n in (2, 1, 0)] == [{"n": 0}, {}, {"n": 5, "a[1]": 1, "a[2]": 2}]
    assert [value(event.stops, {"n": n}) for n in (2, 1, 0)] == [0, 1, 0]
    assert [value(event.emissions[0].condition, {"n": n}) for n in (2, 1)] == [1, 0]
    assert not event.checks


def test_discrete_indices_are_checked_for_range_and_for_setting_twice():
    (event,) = flat("discrete i = 1; discrete j = 2; discrete a[3] = 0; after 1 { a[i] := 7; a[j] := 8 }").events
    assert jump(event, i=3, j=1) == {"a[3]": 7, "a[1]": 8}
    assert jump(event, i=2, j=2) is None
    assert jump(event, i=4, j=1) is None


def test_a_discrete_index_picks_a_part():
    body = "part p[2] = P(); discrete k = 1; after 1 { emit p[k].go; p[k].n := p[k] is B }"
    model = flat(body, "model P { signal go; discrete n = 0; mode A {}; mode B {} }")
    (event,) = model.events
    known = {"k": 2, "p[1].mode": 0, "p[2].mode": 1}
    assert jump(event, **known) == {"p[2].n": 1}
    assert [model.signals[found.signal] for found in event.emissions if value(found.condition, known)] == ["p[2].go"]


def test_a_let_draws_once_and_an_array_draws_for_each_element():
    (event,) = flat(
        "discrete a[2] = 0; discrete b[2] = 0; after 1 { let z = Poisson(1); a := z; b := Poisson(1) }"
    ).events
    first, second, third, fourth = (update.value for update in event.updates)
    assert first == second
    assert len({second, third, fourth}) == 3


def test_a_draw_in_the_branch_not_taken_has_sound_arguments():
    model = flat("discrete n = 0; after 1 { if n > 0 { n := Poisson(n) } }")
    assert [value(model.draws[0].arguments[0], {"n": n}) for n in (4, -4)] == [4, 1]


def test_events_of_a_part_stand_where_it_is_declared():
    body = "mode A {}; mode B {}; A -> B after 1; part p = P(); for i in 1..2 { when t > i { stop } }"
    labels = [event.label for event in flat(body, "model P { every 2 from 1 { stop } }").events]
    assert labels == ["A -> B", "p: every 2 from 1", "when t > i (i = 1)", "when t > i (i = 2)"]


def test_a_star_is_every_mode_but_the_target():
    (event,) = flat("mode A {}; mode B {}; mode C {}; * -> B at rate 1").events
    assert event.scope == Scope(0, (0, 2))


def test_elapsed_needs_no_modes():
    model = flat("var y = elapsed")
    (modes,) = model.mode_sets
    assert modes.modes == ()
    assert given(model, "y", t=5, **{modes.entered.name: 2}) == 3


def test_a_variable_of_a_mode_exists_only_there():
    modes = "mode A { state c = 0; der(c) = 1 }\nmode B { state c = 5; der(c) = 2 }\nmode C {}\n"
    model = flat(modes + "B -> A when c > 6")
    assert {found.symbol.name: found.scope.modes for found in model.variables} == {"A.c": (0,), "B.c": (1,)}
    assert [found.scope.modes for found in model.initial_equations] == [(0,), (1,)]
    assert value(model.events[0].trigger.condition, {"B.c": 7})
    for use in ("C -> A when c > 1", "A, B -> C when c > 1", "var y = c", "measure m = final(c)"):
        assert codes(modes + use) == ["E0212"]
