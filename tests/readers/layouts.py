"""Vendors' layouts, filled with our own numbers: name -> (text, times, options)."""

import pandas as pd

from tests.readers.support import DAYS, HOURS, MONTHS, VALUES, table

UTC_HOURS, UTC_DAYS = HOURS.tz_localize("UTC"), DAYS.tz_localize("UTC")
LAYOUTS = {}


def layout(name, header, row, times=DAYS, newest_first=False, footer="", **options):
    LAYOUTS[name] = (table(header, row, times, newest_first, footer), times, options)


def investing(language, names, date, number):
    header = ",".join(f'"{name}"' for name in names.split("|"))
    volume, change = ("1.25K", "-0.31%") if number == "us" else ("1,25K", "-0,31%")
    row = f'"{{t:{date}}}",' + f'"{{{number}}}",' + f'"{volume[:4]}",' * 3 + f'"{volume}","{change}"'
    layout(f"investing {language}", "\ufeff" + header, row, newest_first=True)


investing("English", "Date|Price|Open|High|Low|Vol.|Change %", "%m/%d/%Y", "us")
investing("older", "Date|Price|Open|High|Low|Vol.|Change %", "%b %d, %Y", "us")
investing("German", "Datum|Zuletzt|Eröffn.|Hoch|Tief|Vol.|+/- %", "%d.%m.%Y", "eu")
investing("Spanish", "Fecha|Último|Apertura|Máximo|Mínimo|Vol.|% var.", "%d.%m.%Y", "eu")
investing("French", "Date|Dernier|Ouv.| Plus Haut|Plus Bas|Vol.|Variation %", "%d/%m/%Y", "eu")
investing("Portuguese", "Data|Último|Abertura|Máxima|Mínima|Vol.|Var%", "%d.%m.%Y", "eu")
investing("Italian", "Data|Ultimo|Apertura|Massimo|Minimo|Vol.|Var. %", "%d.%m.%Y", "eu")
investing("Turkish", "Tarih|Şimdi|Açılış|Yüksek|Düşük|Hac.|Fark %", "%d.%m.%Y", "eu")  # noqa: RUF001
investing("Russian", "Дата|Цена|Откр.|Макс.|Мин.|Объём|Изм. %", "%d.%m.%Y", "eu")
investing("Thai", "วันเดือนปี|ล่าสุด|ราคาเปิด|สูงสุด|ต่ำสุด|ปริมาณ|% เปลี่ยน", "%m/%d/%Y", "us")
investing("Chinese", "日期|收盘|开盘|高|低|交易量|涨跌幅", "%Y年%m月%d日", "us")
investing("Korean", "날짜|종가|시가|고가|저가|거래량|변동 %", "%Y- %m- %d", "us")
investing("Vietnamese", "Ngày|Lần cuối|Mở|Cao|Thấp|KL|% Thay đổi", "%d/%m/%Y", "us")
layout(
    "investing with a footer",
    '"Date","Price","Open"',
    '"{t:%b %y}","{us}","1.5"',
    MONTHS,
    True,
    '\n"","Highest:2,100.0","Lowest:1,900.0","Difference:200.0","Average:2,000.0"\n',
)

BAR, ISO = "{o},{h},{l},{v}", "{t:%Y-%m-%d}"
layout("yahoo", "Date,Open,High,Low,Close,Adj Close,Volume", f"{ISO},{BAR},{{o}},500")
layout("yfinance", "Price,Close,High\nTicker,GC=F,GC=F\nDate,,", ISO + ",{v},{h}")
layout(
    "yfinance with two tickers",
    "Price,Close,Close,High,High\nTicker,AAA,BBB,AAA,BBB\nDate,,,,",
    ISO + ",{o},{v},{h},{h}",
    column="close bbb",
)
layout("stooq", "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", f"{ISO},{BAR},77")
layout(
    "stooq bulk",
    "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
    f"XAUUSD,60,{{t:%Y%m%d}},{{t:%H%M%S}},{BAR},0,0",
    HOURS,
)
layout("fred", "observation_date,DGS10", ISO + ",{v}", footer="2024-02-19,.\n2024-02-20,\n")
layout("ecb history", "Date,USD,CYP,JPY,", ISO + ",{v},N/A,{h},", newest_first=True, column="usd")
layout(
    "ecb data portal",
    "KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,TIME_FORMAT,DECIMALS,TITLE,UNIT_MULT",
    f'EXR.D.JPY,D,JPY,{ISO},{{h}},A,P1D,2,"Yen, 2.15 pm",0\nEXR.D.USD,D,USD,{ISO},{{v}},A,P1D,4,"Dollar",0',
    where="currency=usd",
)
layout(
    "eia",
    "Some Spot Price\nhttps://example.org/x.htm\n09:10:11 GMT+0000 (Coordinated Universal Time)\n"
    "Data Source: Somebody\nDay,Some Spot Price  Dollars per Barrel",
    "{t:%m}/{t.day}/{t:%Y},{v}",
    newest_first=True,
)
layout(
    "bundesbank",
    '"";BBEX3.D.XAU;BBEX3.D.XAU_FLAGS\n"";Goldpreis / 1 Unze = ... USD;\nDezimalstellen;2;\nDimension;Eins;\n'
    "Einheit;USD;\nStand vom;22.01.2024 15:58:01 Uhr;\n2023-11-19;.;Kein Wert vorhanden",
    ISO + ";{plain_eu};",
    footer='"";Bemerkung: ab 1999, vorher anders.\n',
)
layout(
    "bundesbank in English",
    '"",BBEX3.M.XAU\n"",Price of gold\nDecimals,2\nunit,USD\nlast update,2024-01-22 15:58:01',
    "{t:%Y-%m},{v}",
    MONTHS,
)
layout(
    "bank of england",
    '"Date","Spot rate, US $ into Sterling  [a]  XUDLUSS"',
    '"{t:%d %b %y}","{v}"',
    DAYS,
    True,
)
layout(
    "bank of canada",
    '"TERMS AND CONDITIONS"\n"https://example.org/terms/"\n\n"SERIES"\n"id","label","description"\n'
    '"FXAUDCAD","AUD/CAD","Daily rate"\n"FXUSDCAD","USD/CAD","Daily rate"\n\n"OBSERVATIONS"\n'
    '"date","FXAUDCAD","FXUSDCAD"',
    f'"{ISO}","{{o}}","{{v}}"',
    footer='\n"ERRORS"\n"id","message"\n',
    column="FXUSDCAD",
)
layout(
    "snb",
    '"CubeId";"devkum"\n"PublishingDate";"2024-02-01 14:30"\n\n"Date";"D0";"D1";"Value"',
    '"{t:%Y-%m}";"M0";"EUR1";"{v}"\n"{t:%Y-%m}";"M1";"EUR1";"{h}"',
    MONTHS,
    where=["D0=M0", "D1=EUR1"],
)
layout(
    "federal reserve",
    '"Series Description","Japanese yen"\n"Unit:","Currency"\n"Multiplier:","1"\n"Currency:","JPY"\n'
    '"Unique Identifier: ","H10/RXI"\n"Time Period","RXI_N.B.JA"',
    ISO + ",{v}",
    footer="2024-02-19,ND\n",
)
layout(
    "world bank pink sheet",
    'Commodity Price Data,,\n"monthly prices, 1960 to present",,\n"Updated on May 02, 2022",,\n,,\n'
    ',"Crude oil, average",Gold\n,($/bbl),($/troy oz)\n,CRUDE_PETRO,GOLD_PM',
    "{t:%YM%m},…,{v}",
    MONTHS,
    column="gold",
)
layout("nasdaq", "Date,Close/Last,Volume,Open,High,Low", "{t:%m/%d/%Y},${v},900,${o},${h},${l}", DAYS, True)
layout("wsj", "Date, Open, High, Low, Close", "{t:%m/%d/%y}, {o}, {h}, {l}, {v}", DAYS, True)
layout("nse", '"Date ","series ","PREV. CLOSE ","ltp ","close "', '"{t:%d-%b-%Y}","EQ","{o}","{h}","{us}"')
layout("metatrader 4", "", f"{{t:%Y.%m.%d,%H:%M}},{BAR},31", HOURS)
layout(
    "metatrader 5",
    "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>",
    "{t:%Y.%m.%d\t%H:%M:%S}\t{o}\t{h}\t{l}\t{v}\t31\t0\t5",
    HOURS,
)
layout("histdata", "", "{t:%Y%m%d %H%M%S};{o};{h};{l};{v};0", HOURS)
layout(
    "dukascopy", "Local time,Open,High,Low,Close", f"{{t:%d.%m.%Y %H:%M:%S}}.000 GMT+0000,{BAR}", UTC_HOURS
)
layout("kraken", "", f"{{s}},{BAR},3.25,12", UTC_HOURS)
layout("coinbase", "", "{s},{l},{h},{o},{v},3.25", UTC_HOURS, True)
layout("binance", "", f"{{s}}000,{BAR},4.5,{{s}}999,9000.5,14,2.5,4000.5,0", UTC_HOURS)
layout(
    "binance in microseconds", "", f"{{s}}000000,{BAR},4.5,{{s}}999999,9000.5,14,0", UTC_HOURS, column="close"
)
layout(
    "binance futures",
    "open_time,open,high,low,close,volume,close_time",
    f"{{s}}000,{BAR},4,{{s}}999",
    UTC_HOURS,
)
layout(
    "binance trades", "", "{s},{v},0.5,900.5,{s}250,True,True", UTC_HOURS + pd.Timedelta("250ms"), column=2
)
layout(
    "coingecko",
    "snapped_at,price,market_cap,total_volume",
    ISO + " 00:00:00 UTC,{v},1500000000.5,0.0",
    UTC_DAYS,
)
layout(
    "coinmarketcap",
    "timeOpen;timeClose;name;open;high;low;close;volume;marketCap;timestamp",
    f'"{ISO}T00:00:00.000Z";"{ISO}T23:59:59.999Z";"2781";{{o}};{{h}};{{l}};{{v}};5.5;9.5;"{ISO}T23:59:59.999Z"',
    UTC_DAYS,
    True,
)
layout(
    "cryptodatadownload",
    "https://www.example.com\nunix,date,symbol,open,high,low,close,Volume BTC",
    f"{{s}},{{t:%Y-%m-%d %H:%M:%S}},BTC/USD,{BAR},0.5",
    UTC_HOURS,
    True,
)
layout(
    "older cryptodatadownload", "Date,Symbol,Open,High,Low,Close", f"{{t:%Y-%m-%d %I-%p}},BTCUSD,{BAR}", HOURS
)
layout("lbma", "Date,USD (AM),USD (PM),GBP (AM)", "{t:%d-%b-%y},{o},{v},{l}", DAYS, True, column="usd (pm)")
layout(
    "fama and french", "Made from a database.\n\n,Mkt-RF,SMB", "{t:%Y%m},  {v},  {o}", MONTHS, column="mkt-rf"
)
layout("bls", "Series ID,Year,Period,Label,Value", "CUUR0,{t:%Y},M{t:%m},{t:%Y %b},{v}", MONTHS)
layout("year, month and day", "Year,Month,Day,Rate", "{t.year},{t.month},{t.day},{v}")
layout("alpha vantage", "date,1. open,2. high,3. low,4. close,5. volume", f"{ISO},{BAR},5", DAYS, True)
layout("quantmod", '"Index","GLD.Open","GLD.Close","GLD.Adjusted"', ISO + ",{o},{v},{l}")
layout("pandas with its index", ",date,gold", "{t.day_of_year}," + ISO + ",{v}")
layout("pandas without names", ",0", ISO + ",{v}")
layout("aligned with spaces", "DATE          VALUE", ISO + "    {v}")
layout("single spaces", "", "{t:%Y-%m-%d %H:%M} {plain_eu}", HOURS)
layout("spaces within dates", "Date Price", "{t:%d %b %Y} {v}")
layout("dates without their quotes", "Date,Price", "{t:%b %d, %Y},{v}")
layout("empty cells after each line", "date,gold;;", ISO + ",{v};;")
layout("intervals", "MTU (CET),Price", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59,{v}", HOURS)
layout(
    "yahoo's page, pasted",
    "Date\tOpen\tClose Close price adjusted for splits.\tAdj Close Adjusted close price",
    "{t:%b %d, %Y}\t{o}\t{us}\t{l}",
    footer="Nov 9, 2023\t0.24 Dividend\n",
)
layout(
    "banque de france",
    "Titre :;Dollar (AUD);Lev (BGN)\nCode série :;EXR.D.AUD;EXR.D.BGN\nMagnitude :;Unités (0);Unités (0)",
    "{t:%d/%m/%Y};{plain_eu};-",
    column="EXR.D.AUD",
)
layout("markdown", "| Date | Price |\n|---|---:|", f"| {ISO} | {{us}} |")
layout("excel's separator line", "sep=;\nDatum;Kurs", "{t:%d.%m.%y};{eu} €")
layout("lines saved as one cell", '"Date,""Price"""', f'"{ISO},""{{us}}"""')
layout("json lines", "", '{{"E": {s}000, "k": {{"price": "{v}", "x": true}}}}', UTC_HOURS, column="k.price")

YEARS = pd.date_range("2019", periods=8, freq="YS")
ACROSS = (
    '"Data Source","World Development Indicators",\n\n"Last Updated Date","2026-06-28",\n\n'
    '"Country Name","Country Code",' + "".join(f'"{t.year}",' for t in YEARS) + "\n"
    '"Aruba","ABW",' + '"",' * len(YEARS) + "\n"
    '"Thailand","THA",' + "".join(f'"{v}",' for v in VALUES[: len(YEARS)]) + "\n"
)
