"""Answer the kernel when the maximum flow alone cannot route a trade."""

import ctypes
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from solvers.continuous.constraints import Limits
from solvers.continuous.kernel.layout import ENDLESS, UNIT, WIDEST_MTU
from solvers.continuous.network import Network
from solvers.continuous.transfers import Offer, Request, SpanProgram

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_void_p)
PROGRAMS_KEPT = 256


class Router:
    """`address` is a C function for the kernel. An exception cannot cross it, so it waits in `failure`."""

    def __init__(self, network: Network, limits: Limits, lot: float) -> None:
        self._network, self._limits = network, limits
        self._program = lru_cache(PROGRAMS_KEPT)(
            lambda first, end: SpanProgram(network, limits, slice(first, end), lot)
        )
        self._known: dict[tuple[int, int], tuple[bytes, Callable[[Request], Offer]]] = {}
        self._callback = _CALLBACK(self._answer)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value
        self.failure: BaseException | None = None
        self.solved = 0

    def offer(self, span: slice, request: Request) -> Offer:
        """Answers are kept for as long as the flows around the span stay as they are."""
        key = span.start, span.stop
        flows = self._network.grid.level[max(span.start - WIDEST_MTU, 0) : span.stop + WIDEST_MTU].tobytes()

        def solve(request: Request) -> Offer:
            self.solved += 1
            return self._program(*key).offer(request)

        if key not in self._known or self._known[key][0] != flows:
            self._known[key] = flows, cache(solve)
        return self._known[key][1](request)

    def forget(self) -> None:
        """A limit has changed."""
        self._known.clear()

    def _answer(self, *_: object) -> int:
        try:
            transfer = self._limits.constraints.transfer[0]
            seller, buyer, first, width, to_sell, to_buy, whole, aggressor, price, spread, *_ = transfer.item()
            span = slice(first, first + width)
            request = Request(
                seller, buyer, to_sell / UNIT, to_buy / UNIT, bool(whole), aggressor, price / UNIT, spread / UNIT
            )
            offer = self.offer(span, request)
            toll = round(min(offer.toll * UNIT, ENDLESS))
            transfer["toll"] = toll if offer.change is not None else max(toll, spread + 1)
            if offer.change is not None:
                transfer["sold"] = min(round(offer.sold * UNIT), to_sell)
                transfer["bought"] = min(round(offer.bought * UNIT), to_buy)
                np.copyto(self._limits.constraints.change[span], offer.change)
        except BaseException as error:
            self.failure = error
            return 1
        return 0
