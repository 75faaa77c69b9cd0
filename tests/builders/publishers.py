"""Invented files in the publishers' layouts."""

import json
from datetime import timedelta

from market.calendar import day_minutes, period_start
from tests.builders.auctions import NORMAL_DAY

EXPORT_ROW = b'"15/01/2026 00:00:00 - 15/01/2026 01:00:00","BZN|FR","Without Sequence","118.53"\n'
ORDER_COLUMNS = (
    "OrderId,InitialId,ParentId,Side,Product,DeliveryStart,DeliveryEnd,CreationTime,DeliveryArea,ExecutionRestriction,"
    "UserDefinedBlock,LinkedBasketId,RevisionNo,ActionCode,TransactionTime,ValidityTime,Price,Currency,Quantity,"
    "QuantityUnit,Volume,VolumeUnit"
)


def price_document(day, prices, minutes=60, curve="A01"):
    """`prices` by position."""
    start = period_start(day, 1, minutes)
    end = start + timedelta(minutes=day_minutes(day))
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>" for n, price in prices.items()
    )
    return (
        '<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:x"><type>A44</type><TimeSeries>'
        "<in_Domain.mRID>10YBE----------2</in_Domain.mRID><out_Domain.mRID>10YBE----------2</out_Domain.mRID>"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>PT{minutes}M</resolution>{points}"
        "</Period></TimeSeries></Publication_MarketDocument>"
    ).encode()


def jao_rows():
    return [
        {
            "dateTimeUtc": f"{period_start(NORMAL_DAY, hour, 60):%Y-%m-%dT%H:%M:%SZ}",
            "cneName": "North ",
            "contName": None,
            "presolved": presolved,
        }
        | {"ram": ram, "ptdf_AT": 0.25, "ptdf_BE": None}
        for hour in range(1, 25)
        for presolved, ram in ((True, 500), (True, 600), (False, 1))
    ]


def jao_json():
    return json.dumps({"data": jao_rows()}).encode()


def jao_csv():
    rows = jao_rows()
    lines = [[name[0].upper() + name[1:] for name in rows[0]]]
    lines += [["" if value is None else str(value) for value in row.values()] for row in rows]
    return "\n".join(map(";".join, lines)).encode()


def epex_curves(day, hours):
    """In the nth hour, supply rises evenly to 100 MW at 100 EUR/MWh and meets a demand of n MW."""
    lines = ["# invented", "Date,Week,Week Day,Hour,Price,Volume,Sale/Purchase"]
    for n, hour in enumerate(hours, 1):
        points = ((0, 0, "Sell"), (100, 100, "Sell"), (-500, n, "Purchase"), (4000, n, "Purchase"))
        lines += [f"{day:%d/%m/%Y},1,1,{hour},{price},{volume},{side}" for price, volume, side in points]
    return "\n".join(lines).encode()


def epex_orders():
    revisions = [(1, "SELL", "A", 50, 10), (1, "SELL", "C", 48, 10), (2, "BUY", "A", 49, 4), (2, "BUY", "M", 49, 0)]
    revisions += [(1, "SELL", "D", 48, 6), (3, "BUY", "A", 60, 1)]
    lines = [
        f"{order},{order},,{side},XBID_Hour_Power,2026-01-15T10:00:00Z,2026-01-15T11:00:00Z,2026-01-15T08:00:00.000Z,"
        f"10YBE----------2,NON,N,,{n},{code},2026-01-15T08:00:0{n}.000Z,,{price},EUR,{quantity},MW,{quantity},MWH"
        for n, (order, side, code, price, quantity) in enumerate(revisions, 1)
    ]
    return "\n".join(["# invented", ORDER_COLUMNS, *lines]).encode()


def omie_bids(periods):
    """A seller and a buyer in each period, at the period's number as the price."""
    heads = [f"{n:>10}{'':>42}{side}O{0:>17.3f}{'':>7} 1{0:>14}" for n, side in ((1, "V"), (2, "C"))]
    steps = [
        f"{offer:>10}{0:>5}{period:>3} 0 1 0{price:>17.3f}{quantity:>7.1f}{0:>7.1f}0.000"
        for period in range(1, periods + 1)
        for offer, price, quantity in ((1, period, 20), (2, 500, 10))
    ]
    return "\r\n".join(heads).encode(), "\r\n".join(steps).encode()


def omie_capacities(day, labels):
    header = "Periodo;Fecha;Frontera;Capacidad importación;Ocupación Importación;Capacidad exportación;"
    rows = [f"{label};{day:%d/%m/%Y};2;-3.056,0;0;3.960,0;307,1;" for label in labels]
    return "\n".join(["OMIE;;", "", header + "Ocupación exportación;", *rows]).encode("latin-1")
