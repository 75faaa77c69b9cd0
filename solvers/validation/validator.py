"""Hold a result to every market and network rule, within the tolerances of the settings."""

from dataclasses import replace

from market.session import Session
from market.settings import Settings, settings_for
from market.tables.results import Result
from market.transforms.co_optimisation import CoOptimised, is_co_optimised
from market.transforms.delivery_window import Window
from solvers.validation.balancing_reports import check_balancing_reports
from solvers.validation.completeness import check_completeness
from solvers.validation.exchanges import check_exchanges
from solvers.validation.ledger import Ledger
from solvers.validation.network import check_network
from solvers.validation.orders.blocks import check_blocks
from solvers.validation.orders.complex_orders import check_complex_orders
from solvers.validation.orders.curves import check_curves
from solvers.validation.orders.ties import check_ties
from solvers.validation.prices import check_prices
from solvers.validation.reference_prices import check_reference_prices
from solvers.validation.reported import check_reported
from solvers.validation.verdict import Verdict


def validate(session: Session, result: Result, settings: Settings | None = None) -> Verdict:
    """Whether a result, ours or anyone's, is valid. That it is also the best is for its bound to show."""
    settings = settings or settings_for(session.header)
    window = Window(session, settings)
    co_optimised, result = CoOptimised(window.session), window.inward(result)
    ledger = Ledger(co_optimised.session, co_optimised.inward(result), settings)
    verdict = _validate(ledger, Ledger(window.session, result, settings) if co_optimised.applies else ledger)
    return replace(verdict, violations=tuple(replace(v, rule=v.rule + window.note) for v in verdict.violations))


def _validate(ledger: Ledger, energy: Ledger) -> Verdict:
    """`energy` is the same without the balancing markets, which have no hubs or scheduled exchanges."""
    check_completeness(ledger)
    if ledger.violations:
        return Verdict(tuple(ledger.violations), None)
    check_prices(ledger)
    at_the_money = check_curves(ledger)
    check_blocks(ledger)
    check_complex_orders(ledger)
    network = check_network(ledger)
    if not ledger.violations:
        check_ties(ledger, network, at_the_money)
    check_reported(ledger)
    if is_co_optimised(ledger.session):
        check_balancing_reports(ledger)
    own = [ledger.names.index(name) for name in energy.names]
    energy.sold, energy.bought, energy.violations = ledger.sold[own], ledger.bought[own], ledger.violations
    check_exchanges(energy)
    check_reference_prices(energy)
    return Verdict(tuple(ledger.violations), ledger.surplus)
