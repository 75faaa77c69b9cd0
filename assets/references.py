"""Assets hand each other references into the store, never data."""

from datetime import date

import dagster as dg

from assets.steps import Idle
from sql.store import Ref, Store


class References(dg.IOManager):
    """Within a run, an asset gets exactly what its upstream made. A run that starts halfway gets the latest stored."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._made: dict[dg.AssetKey, Ref | Idle] = {}

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        if isinstance(obj, Ref | Idle) and context.has_asset_key:
            self._made[context.asset_key] = obj

    def load_input(self, context: dg.InputContext) -> Ref | Idle:
        if context.asset_key in self._made:
            return self._made[context.asset_key]
        assert context.upstream_output is not None
        holds = context.upstream_output.definition_metadata
        ref = self._store.latest(date.fromisoformat(context.partition_key), holds["session"], holds["stage"])
        if ref is None:
            raise dg.Failure(f"Materialize {context.asset_key.to_user_string()} for {context.partition_key} first.")
        return ref
