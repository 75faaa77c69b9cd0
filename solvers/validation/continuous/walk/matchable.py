"""Whether the network could carry a trade between two orders.

A cut that is too narrow settles most cases, and a certificate from an earlier program most others. A certificate has a
potential P for each zone, and shows that any transfer's toll is at least sold * P[seller] - bought * P[buyer] - slack.
It is worked out here from the program's multipliers, so it holds whatever those are.
"""

from solvers.compiled.branching import BY_CHOICES, FOUND, TOO_DEAR
from solvers.compiled.native import compiled
from solvers.validation.continuous.walk.cuts import clear_flows, maximum_flow, measure, within_reach
from solvers.validation.continuous.walk.layout import CERTIFICATE_TERMS, CERTIFICATES, MILLION, NONE, Walk
from solvers.validation.continuous.walk.programs import (
    HOP,
    best_transfer,
    part_effects,
    part_room,
    sum_offset,
    sum_room,
)

_OF_A_SUM = 4
STEADYING = 1e-9  # the weight of routes' costs where they only keep flows from wandering


@compiled
def describe(walk: Walk, later: int, resting: int, margin: int) -> None:
    one, other, pair = walk.orders[later], walk.orders[resting], walk.pair[0]
    sell, buy = (one, other) if one.sells else (other, one)
    pair.seller, pair.buyer, pair.sells_later = sell.zone, buy.zone, one.sells
    pair.to_sell, pair.to_buy = min(sell.shown / MILLION, 1e6), min(buy.shown / MILLION, 1e6)
    pair.price, pair.margin = (other.key if other.sells else -other.key) / MILLION, max(margin, 0) / MILLION


@compiled
def fits(walk: Walk, later: int, resting: int, margin: int) -> bool:
    """At a toll of `margin` at most. Where there are constraints or losses, it must do so with a little to spare."""
    one, other, pair, status = walk.orders[later], walk.orders[resting], walk.pair[0], walk.status[0]
    if one.zone == other.zone:
        return True
    if not (within_reach(walk, one.zone, other.zone) if one.sells else within_reach(walk, other.zone, one.zone)):
        return False
    describe(walk, later, resting, margin)
    least, gate = (pair.to_buy, pair.to_buy) if pair.whole else (status.least, status.lot / MILLION)
    if is_certified(walk, least) or maximum_flow(walk, gate) < gate - 1e-7:
        return False
    if not status.tolls and not len(walk.network.sums):
        return True
    if not pair.whole and not status.gaps and not status.losses:
        pair.to_sell = pair.to_buy = least  # what carries this carries less too
    ranges = least, pair.to_sell, least, pair.to_buy
    return least <= min(pair.to_sell, pair.to_buy) and find_transfer(walk, ranges, 1e-6)


@compiled
def find_transfer(walk: Walk, ranges: tuple[float, float, float, float], reward: float) -> bool:
    """The one that gains most at the pair's margin, with a `reward` for each MW bought. A refusal is remembered."""
    pair, status = walk.pair[0], walk.status[0]
    margin = min(pair.margin, 1e5) if status.tolls else 1.0
    worth = STEADYING, status.price_tolerance, margin * pair.sells_later, margin * (1 - pair.sells_later) + reward
    outcome = best_transfer(walk, ranges, worth, 0.0)
    if outcome != FOUND and outcome != BY_CHOICES:
        _certify(walk, outcome == TOO_DEAR)
    return outcome == FOUND


@compiled
def is_certified(walk: Walk, least: float) -> bool:
    pair, status, span = walk.pair[0], walk.status[0], walk.spans[walk.pair[0].span]
    for number in range(span.certificates):
        certificate = walk.certificates[pair.span, number]
        seller, buyer = walk.potentials[pair.span, pair.seller, number], walk.potentials[pair.span, pair.buyer, number]
        if certificate.has_tolls:
            share = 1.0  # of the tolls at the certificate's price, the least that they are at the pair's
            if status.losses and pair.price != certificate.price:
                if pair.price * certificate.price <= 0 or (status.tariffs and pair.price < 0):
                    continue
                share = min(pair.price / certificate.price, 1.0)
            seller -= pair.margin / share * pair.sells_later
            buyer += pair.margin / share * (1 - pair.sells_later) + 1e-6
        gain = (min(seller * status.kept, seller / status.kept) - buyer) * least
        if gain > 1e-9:
            if certificate.seen != span.seen:
                certificate.seen, certificate.slack = span.seen, _slack(walk, number)
            if gain > certificate.slack + 1e-9:
                certificate.used = status.clock
                return True
    return False


@compiled
def _slack(walk: Walk, number: int) -> float:
    span, lines, total = walk.pair[0].span, len(walk.network.lines), 0.0
    if walk.certificates[span, number].terms > CERTIFICATE_TERMS:
        return 1e300
    measure(walk)
    for term in walk.certificate_terms[span, number, : walk.certificates[span, number].terms]:
        if term.part == _OF_A_SUM:
            lower, upper = sum_room(walk, term.index)
            total += max(-term.weight * lower, -term.weight * upper)
        else:
            total += term.weight * part_room(walk, term.index // lines, term.index % lines, term.part)
    return total


@compiled
def _certify(walk: Walk, has_tolls: bool) -> None:
    pair, status, variables, lines = walk.pair[0], walk.status[0], walk.program.variables, walk.network.lines
    span, width, zones = walk.spans[pair.span], pair.end - pair.first, len(walk.zones)
    number = span.certificates % CERTIFICATES
    for other in range(CERTIFICATES if span.certificates == CERTIFICATES else 0):
        if walk.certificates[pair.span, other].used < walk.certificates[pair.span, number].used:
            number = other
    span.certificates, certificate = min(span.certificates + 1, CERTIFICATES), walk.certificates[pair.span, number]
    certificate.has_tolls, certificate.price, certificate.used = has_tolls, pair.price, status.clock
    certificate.terms, certificate.seen = 0, NONE
    clear_flows(walk)
    for row in range(walk.program.shape[0].variables):
        index, multiplier = walk.columns[row].index, variables[row].root
        if index != NONE and abs(multiplier) > 1e-12:
            weights = walk.network.weights[walk.network.sums[index].start : walk.network.sums[index].end]
            if weights[0].cell < len(lines):
                _add(walk, number, index, _OF_A_SUM, multiplier)
                for earlier in range(2):
                    offset = sum_offset(walk, index, earlier)
                    for weight in weights[: 0 if offset == NONE else len(weights)]:
                        walk.flows[offset, weight.cell] += (1 - 2 * earlier) * weight.factor * multiplier
    for zone in range(zones):
        walk.potentials[pair.span, zone, number] = 0.0
    for offset in range(width):
        for zone in range(zones):
            walk.potentials[pair.span, zone, number] += variables[offset * zones + zone].root
        for line in range(len(lines)):
            start, end = variables[offset * zones + lines[line].start], variables[offset * zones + lines[line].end]
            for part in range(0, 4, 2 - lines[line].tolled):
                sign, at_start, at_end, toll = part_effects(walk, pair.first + offset, line, part, pair.price)
                cost = (toll + status.price_tolerance * (toll > 0) + STEADYING * (lines[line].cost + HOP)) / width
                gain = start.root * at_start + end.root * at_end + walk.flows[offset, line] * sign - cost * has_tolls
                if gain > 1e-12:
                    _add(walk, number, offset * len(lines) + line, part, gain)


@compiled
def _add(walk: Walk, number: int, index: int, part: int, weight: float) -> None:
    certificate = walk.certificates[walk.pair[0].span, number]
    if certificate.terms < CERTIFICATE_TERMS:
        term = walk.certificate_terms[walk.pair[0].span, number, certificate.terms]
        term.index, term.part, term.weight = index, part, weight
    certificate.terms += 1
