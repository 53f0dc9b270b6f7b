use std::path::Path;

use jiff::Timestamp;
use sitewatt_config::{Problems, Source};
use sitewatt_control::{Slot, check_series};

use crate::{Feed, Origin, Recipe};

fn feed(keys: &str) -> Result<Feed, String> {
    let site = format!(
        "version = 1
        [site]
        id = 'a'
        timezone = 'Europe/Helsinki'
        nominal_frequency_hz = 50
        nominal_voltage_v = 230
        [devices.tariff]
        kind = 'tariff'
        driver = 'series'
        [devices.tariff.channels.import_price]
        {keys}"
    );
    let problems = Problems::default();
    let site = Source::from_text(Path::new("site.toml"), &site)
        .unwrap()
        .site(&sitewatt_config::Declaration::default(), &problems);
    let feed = Feed::read_all(&site.devices[0], &problems).pop();
    problems
        .into_vec()
        .first()
        .map_or_else(|| Ok(feed.unwrap()), |problem| Err(problem.message.clone()))
}

fn source(keys: &str) -> std::sync::Arc<Recipe> {
    feed(&format!("file = 'prices'\n{keys}")).unwrap().recipe
}

fn unix_s(time: &str) -> f64 {
    time.parse::<Timestamp>().unwrap().as_second() as f64
}

#[track_caller]
fn assert_price(slots: &[Slot], time: &str, price: f64) {
    let found = slots.iter().find(|slot| (slot.start..slot.end).contains(&unix_s(time)));
    assert!(found.is_some_and(|slot| (slot.value - price).abs() < 1e-9), "{time}: {found:?}");
}

fn hours(slots: &[Slot]) -> f64 {
    slots.iter().map(|slot| slot.end - slot.start).sum::<f64>() / 3600.0
}

#[test]
fn a_spreadsheets_day_numbers_are_local_times_but_a_value_or_a_count_of_seconds_is_none() {
    let parse = |text: &str| source("").parse(text.as_bytes());
    for text in [
        "Zeit;Preis\n46023;0,1\n46023,0417;0,2\n",
        "46023,46023.0417,0.1\n46023.0417,46023.0833,0.2",
    ] {
        let slots = parse(text).unwrap();
        assert_eq!((slots[1].start, hours(&slots)), (unix_s("2026-01-01T01:00+02"), 2.0));
    }
    let forints = parse("2026-01-01 00:00,46023\n2026-01-01 01:00,46024").unwrap();
    assert_price(&forints, "2026-01-01T00:30+02", 46023.0);
    assert!(parse("time,price\n36000,0.1\n39600,0.2\n43200,0.3").is_err());
}

#[test]
fn a_schedule_follows_seasons_weekdays_minutes_and_holidays() {
    let recipe = feed(
        "price = 0.2
        tax_percent = 10
        periods = [
            { from = '16:07', to = '21:00', days = 'Mon-Fri', season = 'nov-feb', price = 0.5 },
            { from = '23:00', to = '06:00', days = ['sat'], price = 0.1 },
            { season = '12-24..12-26', price = 0.3 },
        ]",
    );
    let slots =
        recipe.unwrap().recipe.schedule(unix_s("2026-10-20T00:00Z"), unix_s("2027-03-05T00:00Z"));
    for (time, price) in [
        ("2026-10-30T17:00+02", 0.2),
        ("2026-11-02T16:06+02", 0.2),
        ("2026-11-02T16:07+02", 0.5),
        ("2026-11-07T17:00+02", 0.2),
        ("2026-11-07T05:00+02", 0.2),
        ("2026-11-08T05:59+02", 0.1),
        ("2026-12-24T17:00+02", 0.3),
        ("2027-02-26T20:59+02", 0.5),
        ("2027-03-01T17:00+02", 0.2),
    ] {
        assert_price(&slots, time, 1.1 * price);
    }
    let night =
        slots.iter().filter(|slot| slot.value < 0.15 && slot.start < unix_s("2026-10-26T00:00Z"));
    assert_eq!(hours(&night.copied().collect::<Vec<_>>()), 8.0, "the clocks go back");
}

#[test]
fn mistakes_in_an_entry_are_named() {
    for (keys, said) in [
        ("price = 1\nfile = 'a'", "just one of"),
        ("price = 1\nperiods = [{ from = '25:00', price = 1 }]", "time of day"),
        ("price = 1\nperiods = [{ season = '15 jun', price = 1 }]", "month and day"),
        ("price = 1\nperiods = [{ days = 'weekdays', price = 1 }]", "mon-fri"),
        ("file = 'a'\nperiods = [{ price = 1 }]", "surcharge` is missing"),
        ("url = 'ftp://127.0.0.1/secret'", "must start with"),
        ("url = 'http://127.0.0.1/{secret}'", "braces"),
    ] {
        let error = feed(keys).err().unwrap();
        assert!(error.contains(said) && !error.contains("secret"), "{error}");
    }
}

#[test]
fn a_url_is_filled_in_for_a_day() {
    let feed = feed("url = 'http://127.0.0.1/?d={date}&to={next_date:%Y%m%d}0000'").unwrap();
    let Origin::Url(url) = feed.origin else { panic!() };
    let day = "2026-12-31T00:00[Europe/Helsinki]".parse().unwrap();
    assert_eq!(
        url.for_day(&day).unwrap().reveal(),
        "http://127.0.0.1/?d=2026-12-31&to=202701010000"
    );
}

#[test]
fn surcharges_and_tax_come_on_top_and_a_scale_replaces_the_unit() {
    let file = b"time,EUR/MWh\n2026-06-01 10:00,-50\n2026-06-01 11:00,100\n";
    let fees = "surcharge = 0.1\ntax_percent = 20\nperiods = [{ from = '11:20', surcharge = 0.2 }]";
    for scale in ["", "scale = 0.001"] {
        let slots = source(&format!("{fees}\n{scale}")).parse(file).unwrap();
        assert_price(&slots, "2026-06-01T10:30+03", 0.06);
        assert_price(&slots, "2026-06-01T11:19+03", 0.24);
        assert_price(&slots, "2026-06-01T11:59+03", 0.36);
    }
}

#[test]
fn the_same_prices_read_alike_in_every_form() {
    let start = unix_s("2026-06-13T00:00+03");
    let expected = [(0.0, 0.25), (3600.0, 0.5)].map(|(at, value)| Slot {
        start: start + at,
        end: start + at + 3600.0,
        value,
    });
    for text in [
        "Prices, June\n\nDatum;von;bis;Preis [ct/kWh]\n\
         13.06.2026;00:00;01:00;25,0\n13.06.2026;01:00;02:00;50,0\nSumme;;;75",
        "date\thour\tprice\r\n6/13/2026\t01:00-02:00\t$0.50\r\n6/13/2026\t00:00-01:00\t$0.25",
        "price,end,start\n0.25,2026-06-13 01:00,2026-06-13 00:00\n\
         0.5,2026-06-13 02:00,2026-06-13 01:00",
        "time,price per MWh\n,€\n2026-06-13 00:00,250\n2026-06-13 01:00,500",
        "1781298000,0.25\n1781301600,0.5",
        "Time (UTC),price\n2026-06-12 21:00,0.25\n2026-06-12 22:00,0.5",
        r#"[{"start": "2026-06-13T01:00+03:00", "end": 1781305200000, "value": 0.5},
            {"start": 1781298000, "end": "2026-06-12T22:00:00Z", "value": "0.25"}]"#,
        r#"{"today": [{"startsAt": "2026-06-12T21:00Z", "total": 0.25}],
            "tomorrow": [{"startsAt": "2026-06-12T22:00Z", "total": 0.5}]}"#,
        r#"{"unix_seconds": [1781298000, 1781301600], "price": [250, 500], "unit": "EUR / MWh"}"#,
    ] {
        assert_eq!(source("").parse(text.as_bytes()).as_deref(), Ok(&expected[..]), "{text}");
    }
}

#[test]
fn what_is_open_to_doubt_is_refused_by_name() {
    for (text, said) in [
        ("t,p\n01/02/2026 00:00,1\n01/02/2026 01:00,2", "date_order"),
        ("t,a,b\n2026-06-01 00:00,1,2\n2026-06-01 01:00,1,2", "`column`: \"a\", \"b\""),
        ("t,p\n2026-06-01 00:00,1\n2026-06-01 00:00,2", "two rows"),
        ("t,p\n2026-06-01 00:00,1\n2026-06-01 01:00,cheap", "line 3"),
        ("t,p\n2026-06-01 00:00,0,25\n2026-06-01 01:00,0,5", "decimal comma"),
        ("Hour ending,p\n2026-06-01 01:00,1\n2026-06-01 02:00,2", "when a slot ends"),
        ("t,p\n2026-03-29 03:30,1\n2026-03-29 05:00,1", "clock change"),
        (r#"[{"start": "2026-01-01T02:00", "end": 1767232800, "value": 20}]"#, "offset"),
        ("<a><Reason><text>No matching data</text></Reason></a>", "No matching data"),
        (&"<a>".repeat(100_000), "deep"),
        (&"[".repeat(100_000), "recursion"),
    ] {
        let error = source("").parse(text.as_bytes()).unwrap_err();
        assert!(error.contains(said), "{error}");
    }
}

#[test]
fn a_missing_row_is_a_gap() {
    let rows = [0, 1, 2, 9, 10].map(|hour| format!("2026-06-01 {hour:02}:00,1\n")).concat();
    assert_eq!(hours(&source("").parse(rows.as_bytes()).unwrap()), 5.0);
}

/// Reads `../shared`, and skips without it except in CI.
fn published(name: &str) -> Option<Vec<u8>> {
    let folder =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/household/prices");
    let bytes = std::fs::read(folder.join(name)).ok();
    assert!(bytes.is_some() || std::env::var_os("CI").is_none(), "CI needs {name}");
    if bytes.is_none() {
        eprintln!("skipped: this test reads {}", folder.display());
    }
    bytes
}

#[test]
fn the_markets_exports_read_as_published() {
    for (name, column, covered_hours, time, per_mwh) in [
        ("at-day-ahead_15min.csv", "", 227.0 * 24.0, "2025-10-01T00:20+02", 97.08),
        ("awattar-at-2024-03-31.json", "", 24.0, "2024-03-31T03:00+02", 17.66),
        ("awattar-at-2024-05-12.json", "", 24.0, "2024-05-12T00:00+02", 63.18),
        ("awattar-at-2024-10-27.json", "", 24.0, "2024-10-27T02:00+01", 80.43),
        ("entsoe-de-2026-02_15min.xml", "", 48.0, "2026-02-02T23:00Z", 97.41),
        ("entsoe-fi-2024_hourly.csv", "", 8784.0, "2024-10-27T02:30+01", -0.11),
        ("nordpool-se3-2024-11-05_hourly.json", "", 24.0, "2024-11-05T00:00Z", 6.56),
        ("nordpool-single-area-15min.json", "fi", 24.0, "2025-05-06T23:00Z", 14.26),
        (
            "smard-de-2024-10_quarterhour-rows.csv",
            "Deutschland",
            745.0,
            "2024-10-27T02:50+01",
            80.43,
        ),
        ("smard-de-2024_hourly.csv", "Dänemark 1", 8784.0, "2024-01-01T00:30+01", 16.99),
        ("smard-en-2023-mar-oct_hourly.csv", "Germany", 1488.0, "2023-03-26T01:59+01", 39.23),
    ] {
        let Some(bytes) = published(name) else { return };
        let keys = if column.is_empty() { String::new() } else { format!("column = '{column}'") };
        let slots = source(&keys).parse(&bytes).unwrap_or_else(|why| panic!("{name}: {why}"));
        assert_eq!(hours(&slots), covered_hours, "{name}");
        assert_price(&slots, time, per_mwh / 1e3);
    }
}

#[test]
fn damaged_sources_give_a_sound_series_or_an_error() {
    let sources = [
        "from;to;p\n25.10.2026 03:00;25.10.2026 04:00;1,5\n25.10.2026 03:00;25.10.2026 04:00;-\n",
        r#"{"data": [{"start": 1781298000, "end": 1781301600, "entryPerArea": {"FI": 1e30}}]}"#,
        "<Period><timeInterval><start>2026-02-01T23:00Z</start>\
         <end>2026-02-02T23:00Z</end></timeInterval><resolution>PT15M</resolution>\
         <Point><position>1</position><price.amount>1</price.amount></Point></Period>",
    ];
    let (mut random, recipe, mut read) = (fastrand::Rng::with_seed(4), source(""), 0);
    for round in 0..30_000 {
        let mut bytes = sources[round % 3].as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let (place, byte) =
                (random.usize(..bytes.len()), *random.choice(b"019-:;,\"\n<e\xff").unwrap());
            bytes.splice(place..place + random.usize(..2), random.bool().then_some(byte));
        }
        if let Ok(slots) = recipe.parse(&bytes) {
            assert_eq!(check_series(&slots), Ok(()), "{}", String::from_utf8_lossy(&bytes));
            read += 1;
        }
    }
    assert!(read > 1000);
}
