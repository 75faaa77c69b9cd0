"""Invented files in the publishers' layouts."""

import io
import json
from datetime import timedelta

import xlsxwriter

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


def series(business, start, end, values, resolution="PT60M", ends=("10YBE----------2", "10YNL----------L"), **more):
    """`more` are the `contract` and the `sequence`."""
    value = "price.amount" if business == "A62" else "quantity"
    fields = {"businessType": business, "out_Domain.mRID": ends[0], "in_Domain.mRID": ends[1], "curveType": "A03"}
    fields["contract_MarketAgreement.type"] = more.get("contract")
    fields["classificationSequence_AttributeInstanceComponent.position"] = more.get("sequence")
    head = "".join(f"<{name}>{text}</{name}>" for name, text in fields.items() if text)
    points = "".join(f"<Point><position>{n}</position><{value}>{v}</{value}></Point>" for n, v in values.items())
    span = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval><resolution>{resolution}</resolution>"
    return f"<TimeSeries>{head}<Period>{span}{points}</Period></TimeSeries>"


def document(kind, *parts):
    return f"<Publication_MarketDocument><type>{kind}</type>{''.join(parts)}</Publication_MarketDocument>".encode()


def jao_hours(rows, day=NORMAL_DAY, hours=range(1, 25)):
    """Each of the rows in each hour, numbered."""
    times = [f"{period_start(day, hour, 60):%Y-%m-%dT%H:%M:%SZ}" for hour in hours]
    every = [{"dateTimeUtc": time} | row for time in times for row in rows]
    return [{"id": number} | row for number, row in enumerate(every)]


def jao_answer(rows, total=None):
    return json.dumps({"data": rows, "rejected": False} | ({"totalRowsWithFilter": total} if total else {})).encode()


def element(name, ram, hubs, flag="presolved", **factors):
    return {"cneName": name, flag: True, "ram": ram} | {f"ptdf_{hub}": factors.get(hub, 0) for hub in hubs.split()}


def omie_curves(day, steps, hours=range(1, 25)):
    """Each step is a country, a side, an energy, a price, and O or C."""
    lines = [f"OMIE - Mercado de electricidad;Fecha Emisión :x;;{day:%d/%m/%Y};Mercado diario;;;;", ""]
    lines.append("Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);")
    lines += [f"{h};{day:%d/%m/%Y};{land};;{';'.join(rest)};" for h in hours for land, *rest in map(str.split, steps)]
    return "\r\n".join([*lines, ";;;;;;;;", ""]).encode("latin-1")


def omie_price_report(day, labels, unit="EUR/MWh", what="Precio marginal"):
    """Spain's price is the period's number and a half, Portugal's is 1,000 more, and Spain exports 1,200.5 MW."""
    counts = range(1, len(labels) + 1)
    rows = {
        f"{what} en el sistema español ({unit})": [f"  {n},50" for n in counts],
        f"{what} en el sistema portugués ({unit})": [f"1.{n:03},50" for n in counts],
        "Exportación de España a Portugal (MWh)": ["1.200,5"] * len(labels),
    }
    lines = [f"OMIE - Mercado de electricidad;Fecha Emisión :x;;{day:%d/%m/%Y};Precio del mercado diario;;;;", ""]
    lines += [";".join([name, *map(str, cells), ""]) for name, cells in ({"": labels} | rows).items()]
    return "\r\n".join([*lines, ";;;;"]).encode("latin-1")


def nordpool_columns(day, clocks, currency="EUR"):
    """Supply rises evenly to 1,000 MW at 100 EUR/MWh. In the nth hour it meets 10 n MW, and a net 30 MW go out."""
    columns = []
    for n, clock in enumerate(clocks, 1):
        head = [f"{day:%d.%m.%Y} {clock:02}:00:00", currency, None, 70.5, 20.5, 20, None, None, None, -500, 3000]
        rows = [(f"Bid curve chart data ({row})", value) for row, value in enumerate(head)]
        curves = {"Buy curve": [(-500, 10 * n), (3000, 10 * n)], "Sell curve": [(-500, 0), (0, 0), (100, 1000)]}
        for side, points in curves.items():
            rows += [
                (side, None),
                *(row for pair in points for row in zip(("Price value", "Volume value"), pair, strict=True)),
            ]
        columns += map(list, zip(*rows, strict=True))
    return columns


def workbook(columns):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, column in enumerate(columns):
            sheet.write_column(0, number, column)
    return content.getvalue()


def gme_record(tag, **fields):
    cells = "".join(f"\n    <{name}>{value}</{name}>" for name, value in fields.items() if value is not None)
    return f"  <{tag}>{cells}\n  </{tag}>\n"


def gme_offer(purpose, zone, period, price, quantity, status="REJ", **more):
    usual = {"PURPOSE_CD": purpose, "STATUS_CD": status, "MARKET_CD": "MGP", "BID_OFFER_DATE_DT": "20260115"}
    usual |= {"PERIOD": period, "GRANULARITY": "PT60", "QUANTITY_NO": quantity, "ENERGY_PRICE_NO": price}
    return gme_record("OfferteOperatori", **usual | {"ZONE_CD": zone, "SUBMITTED_DT": "20260114101500123"} | more)


def gme_file(*records):
    tag = records[0].split(">")[0].strip(" <")
    schema = f'<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="{tag}"/></xs:schema>'
    return f'<?xml version="1.0" standalone="yes"?>\n<NewDataSet>{schema}\n{"".join(records)}</NewDataSet>'.encode()
