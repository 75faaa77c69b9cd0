"""Remember why zones could not trade, so that the same question needs no program again.

A proof gives each zone a potential P, such that for every possible transfer over its span

    toll >= sold * P[seller] - bought * P[buyer] - slack

The slack is a weighted sum of the headroom of some lines and rows, so it is quickly found again when flows have moved.
A proof that nothing fits has no toll, and one from a cut holds for the maximum flow, which knows no losses.
"""

from solvers.compiled.native import compiled
from solvers.continuous.kernel.layout import ENDLESS, PROOF_TERMS, PROOFS_KEPT, SELL, UNIT, Router
from solvers.continuous.router.formulation import part_terms
from solvers.continuous.router.headroom import find_reach, measure, part_room
from solvers.continuous.router.routes import COST
from solvers.continuous.router.rows import row_room, row_value

CUT, NO_WAY, TOLL = range(3)
EAGERNESS = 1e-5  # EUR/MWh: a route whose toll equals the spread is still used
NUDGE = 1e-8  # of a route's weight, beside its toll, so that no flow wanders
_UP, _DOWN, _ROW = 4, 5, 6  # kinds of term, beside a line's four parts
_CERTAIN = 1e-7


@compiled
def look_at(router: Router, slot: int, first: int, width: int) -> None:
    """Bring what is remembered of a span up to date."""
    grid, memory, span = router.grid, router.memory, router.memory.spans[slot]
    if span.first != first or span.width != width:
        span.first, span.width, span.seen, span.proofs = first, width, -1, 0
    latest, near = 0, grid.counters[0].near
    for period in range(max(first - near, 0), min(first + width + near, len(grid.changed))):
        latest = max(latest, grid.changed[period])
    if span.seen < latest:
        measure(router, first, width)
        find_reach(router, slot, width, span.seen < 0)
        span.seen = latest
        for number in range(span.proofs):
            memory.proofs[slot, number].slack = _slack(router, slot, number, first)


@compiled
def least_bought(router: Router) -> float:
    """The least that the transfer can be worth making for, in MW."""
    transfer, counters = router.transfer[0], router.grid.counters[0]
    if transfer.whole:
        return transfer.to_buy / UNIT
    small = counters.has_losses and transfer.to_sell < 2 * counters.lot  # losses may keep it from delivering a lot
    return counters.lot / UNIT * (min(counters.kept, 0.5) if small else 1.0)


@compiled
def is_refuted(router: Router) -> bool:
    """Whether a proof shows that the transfer cannot be made within its spread."""
    transfer, memory, counters = router.transfer[0], router.memory, router.grid.counters[0]
    slot, least, kept = transfer.slot, least_bought(router), counters.kept
    sellers, buyers = memory.potentials[slot, transfer.seller], memory.potentials[slot, transfer.buyer]
    for number in range(memory.spans[slot].proofs):
        proof, seller, buyer = memory.proofs[slot, number], sellers[number], buyers[number]
        if proof.kind == CUT:
            beyond = (seller - buyer) * max(least, counters.lot / UNIT)
        else:
            if proof.kind == TOLL:
                scale = _least_scale(router, proof.price)
                spread = (transfer.spread / UNIT + EAGERNESS) / scale if scale else 1e30
                seller, buyer = (seller - spread, buyer) if transfer.aggressor == SELL else (seller, buyer + spread)
            beyond = (min(seller * kept, seller / kept) - buyer) * least
        if beyond > proof.slack + _CERTAIN:
            proof.used = counters.changes
            return True
    return False


@compiled
def _least_scale(router: Router, then: float) -> float:
    """Every toll is at least this many times what it was at another price."""
    counters, now = router.grid.counters[0], router.transfer[0].price / UNIT
    if not counters.has_losses or now == then:
        return 1.0
    if now * then <= 0 or (now < 0 and counters.has_tariffs):
        return 0.0
    return min(now / then, 1.0 if counters.has_tariffs else 2.0)


@compiled
def remember_cut(router: Router, offset: int) -> None:
    """The one at which `push` has just stopped."""
    arcs, cost, slot = router.grid.arcs, router.search[COST], router.transfer[0].slot
    number = _begin(router, CUT)
    for zone in range(len(cost)):
        router.memory.potentials[slot, zone, number] = cost[zone] < ENDLESS
    for arc in range(len(arcs)):
        leaves, arrives = cost[arcs[arc].start] < ENDLESS, cost[arcs[arc].end] < ENDLESS
        if leaves != arrives:
            _add(router, number, offset * len(arcs) + arc, _UP if leaves else _DOWN, 1.0)
    _end(router, number)


@compiled
def remember_program(router: Router, kind: int) -> None:
    """From the multipliers of the program that has just refused the transfer."""
    transfer, arcs, variables, pull = router.transfer[0], router.grid.arcs, router.program.variables, router.pull
    first, width, zones, number = transfer.first, transfer.width, router.search.shape[1], _begin(router, kind)
    for offset in range(width):
        for arc in range(len(arcs)):
            pull[offset, arc] = 0.0
    for index in range(width * zones, router.program.shape[0].variables):
        subject, multiplier = router.meaning[index].subject, variables[index].root
        if variables[index].is_row and subject >= 0 and abs(multiplier) > 1e-12:
            row = router.constraints.rows[subject]
            if router.constraints.terms[row.start].cell < len(arcs):  # a position's row holds for its own zone alone
                _add(router, number, subject, _ROW, multiplier)
                for term in router.constraints.terms[row.start : row.end]:
                    if first <= term.period < first + width and term.cell < len(arcs):
                        pull[term.period - first, term.cell] += multiplier * term.factor
    for zone in range(zones):
        total = 0.0
        for offset in range(width):
            total += variables[offset * zones + zone].root
        router.memory.potentials[transfer.slot, zone, number] = total
    for offset in range(width):
        for arc in range(len(arcs)):
            start, end = (
                variables[offset * zones + arcs[arc].start].root,
                variables[offset * zones + arcs[arc].end].root,
            )
            for part in range(0, 4, 1 if arcs[arc].tolled else 2):
                direction, taken, given, toll = part_terms(router, first + offset, arc, part, transfer.price / UNIT)
                gain = start * taken + end * given + pull[offset, arc] * direction
                gain -= (toll + NUDGE * arcs[arc].weight) / width if kind == TOLL else 0.0
                if gain > 1e-12:
                    _add(router, number, offset * len(arcs) + arc, part, gain)
    _end(router, number)


@compiled
def _begin(router: Router, kind: int) -> int:
    """A free place, or else that of the proof that has gone unused for longest."""
    transfer = router.transfer[0]
    span, proofs = router.memory.spans[transfer.slot], router.memory.proofs[transfer.slot]
    number = span.proofs
    if number < PROOFS_KEPT:
        span.proofs += 1
    else:
        number = 0
        for other in range(PROOFS_KEPT):
            number = other if proofs[other].used < proofs[number].used else number
    proof = proofs[number]
    proof.kind, proof.terms, proof.price, proof.used = kind, 0, transfer.price / UNIT, router.grid.counters[0].changes
    return number


@compiled
def _add(router: Router, number: int, subject: int, part: int, weight: float) -> None:
    slot = router.transfer[0].slot
    proof = router.memory.proofs[slot, number]
    if proof.terms < PROOF_TERMS:
        term = router.memory.proof_terms[slot, number, proof.terms]
        term.subject, term.part, term.weight = subject, part, weight
    proof.terms += 1


@compiled
def _end(router: Router, number: int) -> None:
    transfer = router.transfer[0]
    router.memory.proofs[transfer.slot, number].slack = _slack(router, transfer.slot, number, transfer.first)


@compiled
def _slack(router: Router, slot: int, number: int, first: int) -> float:
    count, arcs, total = router.memory.proofs[slot, number].terms, len(router.grid.arcs), 0.0
    if count > PROOF_TERMS:
        return 1e300
    for term in router.memory.proof_terms[slot, number, :count]:
        if term.part == _ROW:
            fall, rise = row_room(router, term.subject, row_value(router, term.subject))
            total -= term.weight * (fall if term.weight > 0 else rise)
        elif term.part >= _UP:
            total += (router.up if term.part == _UP else router.down)[term.subject // arcs, term.subject % arcs] / UNIT
        else:
            total += term.weight * part_room(router, first, term.subject // arcs, term.subject % arcs, term.part)
    return total
