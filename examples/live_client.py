"""Look at a zone's local view, place an order, and follow what happens to it.

Start `coupling serve`, and give this one of the links that it prints:

    python examples/live_client.py 'http://127.0.0.1:8000/#token=...'
"""

import json
import sys
import uuid
from urllib.parse import urlencode

import requests
from websockets.sync.client import connect

address, _, token = sys.argv[1].partition("/#token=")
headers = {"Authorization": f"Bearer {token}"}
day = requests.get(f"{address}/days", headers=headers, timeout=10).json()["days"][-1]
home, zone = f"{address}/days/{day['day']}", day["own_zones"][0]

view = requests.get(f"{home}/view", {"zone": zone}, headers=headers, timeout=10).json()
ask = next(level for level in view if level["side"] == "sell" and not level["block"])
print(f"The first ask in {zone} is {ask['quantity']} MW at {ask['price']} EUR/MWh.")

order = {"action": "add", "order_id": f"example-{uuid.uuid4().hex[:8]}", "zone": zone, "side": "buy", "quantity": 1}
order |= {"price": round(ask["price"] + 1, 2), "period": (ask["period"] - 1) // ask["periods"] + 1}
order |= {"mtu_minutes": ask["periods"] * day["mtu_minutes"]}
(answer,) = requests.post(f"{home}/events", json=[order], headers=headers, timeout=10).json()
print(f"The order is {answer['status']}.", answer["reason"] or answer["trades"])

query = urlencode({"zone": zone, "after": answer["sequence"] - 1})
with connect(f"{home.replace('http', 'ws', 1)}/stream?{query}", additional_headers=headers) as stream:
    for _ in range(int(sys.argv[2]) if sys.argv[2:] else 20):
        message = json.loads(stream.recv())
        print(
            message["time"], *(f"{len(message[part])} {part}" for part in ("trades", "orders", "views", "capacities"))
        )
