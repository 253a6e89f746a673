"""Cuts a large tape into small pieces, and orders them so that pieces of one shape stand together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from hybridc.lower.tape import COMPARISONS, Node, Tape
from hybridc.targets.c_shapes import RUNNING, Piece, Place, write_piece

_CHAINED = {"add": "sum", "sub": "sum"} | {op: op for op in ("mul", "min", "max", "and", "or", "pick")}
_LARGEST_PIECE = 64
_SHORTEST_CHAIN = 24
# This many chains of one length, such as the rows of a matrix product, make better loops across than along.
_CHAINS_ABREAST = 8
_SHORTEST_RUN_OF_TERMS = 16
_MOST_ABREAST = 4


def cut(tape: Tape) -> tuple[list[Piece], int]:
    """Pieces in an order they can run in, and the scratch they pass values through."""
    nodes = tape.nodes
    uses = Counter(arg for node in nodes for arg in node.args)
    uses.update(tape.outputs)
    chains = long_chains(nodes, uses)
    links = {link for chain in chains.values() for link in chain}
    groups = _groups(tape, links)
    lone = {root for root in groups if uses[root] == 1} - links
    for chain in chains.values():
        _absorb_terms(nodes, chain, lone, groups)
    places: dict[int, Place] = {link: Place(RUNNING) for link in links.difference(chains)}
    grouped = {member for members in groups.values() for member in members}
    copies, plain = [], len(tape.outputs) - tape.kept
    for slot, index in enumerate(tape.outputs):
        place = Place("out", slot) if slot < plain else Place("w", slot - plain)
        if index in grouped and index not in places:
            places[index] = place
        else:
            copies.append((place, index))

    # Scratch is handed out in the tape's order, in which like parts follow one another at even steps.
    first_free = max([tape.kept, *(int(node.leaf) + 1 for node in nodes if node.op == "w")])
    scratch = [root for root in groups if root not in places]
    places |= {root: Place("w", slot) for slot, root in enumerate(scratch, first_free)}

    def results(members: list[int]) -> list[tuple[Place, int]]:
        return [(places[member], member) for member in members[:-1] if member in places]

    level: dict[int, int] = {}
    batches: dict[tuple[int, str], list[Piece]] = {}
    for root, members in groups.items():
        if root in links and root not in chains:
            continue
        if root in chains:
            members = [member for link in chains[root] for member in groups[link]]
            pieces = [
                write_piece(nodes, groups[link], [*results(groups[link]), (Place(RUNNING), link)], places)
                for link in chains[root]
            ]
            pieces.append(write_piece(nodes, [], [(places[root], root)], {root: Place(RUNNING)}))
        else:
            pieces = [write_piece(nodes, members, [*results(members), (places[root], root)], places)]
        level[root] = 1 + max([level.get(arg, 0) for member in members for arg in nodes[member].args])
        batches.setdefault((level[root], pieces[0].shape), []).extend(pieces)
    # Within a level the rare shapes come last, so that what makes no loop stands together.
    keys = sorted(batches, key=lambda key: (key[0], -len(batches[key]), key[1]))
    ordered = [piece for group in _abreast(keys, batches) for turn in zip(*group, strict=True) for piece in turn]
    copied = [write_piece(nodes, [], [copy], places) for copy in copies]
    return ordered + sorted(copied, key=lambda piece: piece.shape), first_free + len(scratch)


def _abreast(keys: list[tuple[int, str]], batches: dict[tuple[int, str], list[Piece]]) -> Iterator[list[list[Piece]]]:
    """Batches of one level and length share a loop, since they mostly read the same parts. A chain runs alone."""

    def kind(key: tuple[int, str]) -> object:
        return key if RUNNING in key[1] else (key[0], len(batches[key]))

    for _, alike in groupby(keys, kind):
        group = [batches[key] for key in alike]
        yield from (group[start : start + _MOST_ABREAST] for start in range(0, len(group), _MOST_ABREAST))


def long_chains(nodes: Sequence[Node], uses: Counter[int]) -> dict[int, list[int]]:
    """Long sums, products and the like, by their last link. Each other link is read by the next alone."""
    chains: dict[int, list[int]] = {}
    for index, (op, args, _) in enumerate(nodes):
        if kind := _CHAINED.get(op):
            previous, length = -1, 0
            for arg in args:
                if len(chains.get(arg, ())) > length and uses[arg] == 1 and _CHAINED[nodes[arg].op] == kind:
                    previous, length = arg, len(chains[arg])
            chains[index] = chains.pop(previous, [])
            chains[index].append(index)
    alike = Counter(map(len, chains.values()))
    return {
        last: chain
        for last, chain in chains.items()
        if len(chain) >= _SHORTEST_CHAIN and alike[len(chain)] < _CHAINS_ABREAST
    }


def _absorb_terms(nodes: Sequence[Node], chain: list[int], lone: set[int], groups: dict[int, list[int]]) -> None:
    """Compute a chain's terms inside its loop, not through scratch, if they come in long runs of one kind."""
    terms = [[arg for arg in nodes[link].args if arg in lone] for link in chain]
    kinds = [[nodes[member].op for root in roots for member in groups[root]] for roots in terms]
    if sum(a != b for a, b in pairwise(kinds)) <= len(chain) // _SHORTEST_RUN_OF_TERMS:
        for link, roots in zip(chain, terms, strict=True):
            groups[link] = [member for root in roots for member in groups.pop(root)] + [link]


def _groups(tape: Tape, links: set[int]) -> dict[int, list[int]]:
    """Sets of operations of which only the last is read by others, by that one, in the tape's order."""
    nodes = tape.nodes
    unread, alone = -1, -2
    readers = [unread] * len(nodes)
    for index in links:
        readers[index] = alone
    groups: dict[int, list[int]] = {}
    for index in reversed(range(len(nodes))):
        node, root = nodes[index], readers[index]
        if not node.args or _is_repeatable(nodes, node):
            continue
        if root in (alone, unread) or len(groups[root]) >= _LARGEST_PIECE:
            root = index
            groups[root] = []
        groups[root].append(index)
        for arg in node.args:
            readers[arg] = root if readers[arg] in (unread, root) and index not in links else alone
    return {root: members[::-1] for root, members in reversed(groups.items())}


def _is_repeatable(nodes: Sequence[Node], node: Node) -> bool:
    """A comparison of leaves, such as a test of a mode, is cheaper to repeat than to store."""
    return node.op in COMPARISONS and not (nodes[node.args[0]].args or nodes[node.args[1]].args)
