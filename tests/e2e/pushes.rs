//! What a gateway does with a party's messages.

use std::fs;
use std::time::{Duration, Instant};

use sitewatt_gateway::RemoteFolder;
use sitewatt_remote::{Command, Component, Push, Signed, State, topics};

use crate::harness::{rounds, succeed};
use crate::utility::{DESIRED, Utility, keygen, limit, now, push};

const SCOPE: &str = "may_set = ['plugins.a.config.*']";

fn max_w(version: u64, watts: u64) -> Push {
    push(version, &format!("plugins.a.config.max_w = {watts}"))
}

#[test]
fn whatever_is_refused_changes_nothing() {
    let scope = "may_install = true\nmay_control = ['battery.*']\nbounds.'plugins.a.config.max_w' = [1000, 9000]";
    let utility = Utility::start(&format!("{SCOPE}\n{scope}"));
    let (first, stranger) =
        (max_w(5, 6500).sign(&utility.key), keygen(&utility.gateway.path(""), "stranger"));
    utility.send(&first, State::Applied);
    utility.apply(&max_w(10, 6000));
    let signed = |push: Push| push.sign(&utility.key);
    let overlay = |text: &str| signed(push(11, text));
    let listing = |bytes: &str| {
        let sha256 = sitewatt_control::sha256(bytes.as_bytes());
        let plugins = vec![Component { sha256: sha256.clone(), bytes: 4 }];
        utility.broker.retain(&topics::part("utility", &sha256, 0), "junk");
        signed(Push { plugins, ..push(11, &format!("plugins.new.use = 'sha256:{sha256}'")) })
    };
    let cases = [
        ("plugins.a.config.max_w = 1000".to_owned(), "not signed"),
        (max_w(11, 1000).sign(&stranger), "not signed with a key"),
        (signed(max_w(11, 1000)).replace("= 1000", "= 2000"), "not signed with a key"),
        (first, "it is old"),
        (signed(max_w(10, 1000)), "it is old"),
        (signed(Push { valid_until: now() - 1.0, ..max_w(11, 1000) }), "expired"),
        (signed(Push { site: "other".into(), ..max_w(11, 1000) }), "another site"),
        (signed(Push { party: "other".into(), ..max_w(11, 1000) }), "another site or party"),
        (overlay(&"#".repeat(200_000)), "larger than"),
        (overlay(&"#".repeat(300_000)), ""),
        (signed(max_w(11, 9001)), "plugins.a.config.max_w: the owner allows 1000 to 9000"),
        (
            overlay("plugins.a.config.max_w = 1000\nplugins.a.period = '1s'"),
            "plugins.a.period: it is outside",
        ),
        (overlay("plugins.a.config = { max_w = 1000, vice = 'lop' }"), "did you mean `loop`"),
        (overlay("plugins.a.config.max_w = "), "not valid TOML"),
        (overlay("remote.utility.may_set = ['*']"), "no push can set"),
        (overlay("devices.pv.url = 'tcp://127.0.0.1:2'"), "no push can set"),
        (overlay("plugins.new.use = 'unruly.wasm'"), "expected a built-in plugin"),
        (
            overlay(
                "plugins.new = { use = 'curtailment-reserve', priority = 90, limits.fuel = 1000 }",
            ),
            "no push can set",
        ),
        (overlay("plugins.new = { use = 'frequency-response', priority = 90 }"), "max_priority"),
        (overlay("plugins.new = { use = 'frequency-response', priority = 9 }"), "may_control"),
        (listing("else"), "does not have that hash"),
        (listing("junk"), "plugins.new.use"),
    ];
    for (message, reason) in cases {
        utility.broker.retain(DESIRED, &message);
        let report = utility.report(|report| report.state == State::Refused);
        let said = format!("{}: {}", report.key.unwrap_or_default(), report.reason.unwrap());
        assert!(said.contains(reason), "{said:?} does not say {reason:?}");
        assert_eq!(
            (report.active_version, limit(&utility.gateway.snapshot())),
            (Some(10), Some(6000.0))
        );
    }
    utility.apply(&max_w(11, 5000));
    assert_eq!(utility.await_limit(5000.0).missed_cycles, 0);
}

#[test]
fn the_owner_always_wins() {
    let utility = Utility::start(SCOPE);
    let second = keygen(&utility.gateway.path(""), "second");
    let edits = [
        ("max_w = 7000", "max_w = 7100", "the owner has changed this"),
        ("'utility.pub'", "['second.pub', 'utility.pub']", ""),
        (", 'utility.pub'", "", "not signed with a key"),
        ("config.*", "config.vice", "outside `may_set`"),
    ];
    for (version, (from, to, reason)) in (1..).zip(edits) {
        let key = if version == 4 { &second } else { &utility.key };
        utility.send(&max_w(version, 6000).sign(key), State::Applied);
        utility.await_limit(6000.0);
        utility.gateway.edit(from, to);
        if !reason.is_empty() {
            assert!(
                utility
                    .report(|report| report.state == State::Dropped)
                    .reason
                    .unwrap()
                    .contains(reason)
            );
            utility.await_limit(7100.0);
        }
    }
    utility.gateway.edit("config.vice", "config");
    crate::harness::eventually("the edit", || {
        (utility.gateway.log().matches("[remote] changed").count() >= 4).then_some(())
    });
    utility.send(&max_w(5, 5000).sign(&second), State::Applied);
    assert!(utility.owner("list").contains("max_w = 5000"));
    utility.owner("drop utility");
    utility.await_limit(7100.0);
    assert!(utility.owner("log").lines().last().unwrap().contains("the owner has dropped it"));

    utility.send(&max_w(6, 4000).sign(&second), State::Applied);
    utility.gateway.edit("[remote.utility]", "[remote.other]");
    utility.await_limit(7100.0);
    assert!(utility.owner("log --json").contains("removed this party"));
}

#[test]
fn an_overlay_lapses_offline_and_a_clock_set_back_does_not_revive_it() {
    let mut utility = Utility::start(SCOPE);
    let lapsing = Push { lapses_at: Some(now() + 6.0), ..max_w(1, 6000) };
    utility.apply(&lapsing);
    utility.gateway.kill();
    let folder = RemoteFolder::within(&utility.gateway.path("state"));
    let mut ledger = folder.load().unwrap();
    utility.gateway.restart();
    utility.broker.retain(DESIRED, "");
    utility.report(|report| report.state == State::Lapsed);
    utility.await_limit(7000.0);

    // The last save was an hour from now, by when the overlay had ended.
    utility.gateway.kill();
    ledger.accounts.get_mut("utility").unwrap().active.as_mut().unwrap().lapses_at =
        Some(now() + 1800.0);
    ledger.clock_s = now() + 3600.0;
    folder.save(&ledger).unwrap();
    utility.gateway.restart();
    assert_eq!(limit(&utility.gateway.snapshot()), Some(7000.0));
    utility.broker.retain(DESIRED, &max_w(2, 5000).sign(&utility.key));
    utility.report(|report| {
        report.state == State::Received
            && report.reason.as_ref().is_some_and(|why| why.contains("clock"))
    });
    assert_eq!(limit(&utility.gateway.snapshot()), Some(7000.0));
    utility.owner("trust-clock");
    utility.await_limit(5000.0);
}

#[test]
fn a_command_holds_a_signal_once_and_until_it_expires() {
    let device = "[devices.dso]\nkind = 'signals'\ndriver = 'remote'\nchannels = { cap.unit = 'W', other.unit = '' }";
    let mut utility = Utility::start(&format!(
        "may_signal = ['dso.cap']\nbounds.'dso.cap' = [0, 5000]\n{device}"
    ));
    let (results, mut issued) = (utility.broker.listen("sitewatt/test/command/+/result"), now());
    let mut send = |utility: &Utility, id: &str, signal: &str, value, lasts_s| {
        issued += 0.001;
        let command = Command {
            site: "test".into(),
            party: "utility".into(),
            id: id.into(),
            issued,
            expires: now() + lasts_s,
            signal: signal.into(),
            value: Some(value),
        };
        utility.broker.retain(&topics::command("test", id), &command.sign(&utility.key));
        results.next(&topics::result("test", id))
    };
    assert!(send(&utility, "first", "dso.cap", 4000.0, 600.0).contains("applied"));
    assert!(send(&utility, "first", "dso.cap", 1.0, 600.0).contains("already"));
    assert!(send(&utility, "b", "dso.cap", 5001.0, 600.0).contains("the owner allows"));
    assert!(send(&utility, "c", "dso.other", 1.0, 600.0).contains("may_signal"));
    assert!(send(&utility, "d", "dso.cap", 1.0, -1.0).contains("expired"));
    utility.gateway.kill();
    utility.gateway.restart();
    assert!(results.next(&topics::result("test", "first")).contains("already"));
    utility.gateway.await_value("dso.cap", 4000.0);
    succeed(&mut utility.fleet("", "signal dso.cap 0 --for 3s --site test"));
    utility.gateway.until("its end", |site| site.channel("dso.cap").unwrap().value.is_none());
}

#[test]
fn a_kill_during_a_push_leaves_the_old_or_the_new_whole() {
    let second = crate::test_plugins::unruly("b", "max_w = 7000", "");
    let mut utility = Utility::start(&format!("may_set = ['plugins.*.config']\n{second}"));
    let both = |version: u64| {
        push(
            version,
            &format!("plugins.a.config.max_w = {version}\nplugins.b.config.max_w = {version}"),
        )
    };
    utility.apply(&both(1));
    let (mut random, mut standing, mut taken) = (fastrand::Rng::with_seed(7), 1, 0);
    let (partial, kills) = (utility.gateway.path("state/remote/ledger.partial"), rounds(20, 200));
    for version in 2..2 + kills {
        let _ = fs::remove_file(&partial);
        utility.broker.publish(DESIRED, &both(version).sign(&utility.key));
        // Every other kill comes while the ledger is being written, or just after.
        let sent = Instant::now();
        while version % 2 == 0 && !partial.exists() && sent.elapsed() < Duration::from_millis(300) {
        }
        std::thread::sleep(Duration::from_micros(
            random.u64(..if version % 2 == 0 { 4000 } else { 150_000 }),
        ));
        // One that has been reported as applied must last.
        if version % 10 == 5 {
            standing =
                utility.report(|report| report.active_version == Some(version)).highest_version;
        }
        utility.gateway.kill();
        utility.broker.retain(DESIRED, "");
        utility.gateway.restart();
        let site = utility.gateway.snapshot();
        let chain = &site.control("pv.power_setpoint").unwrap().chain;
        let asked: Vec<_> =
            chain.iter().filter_map(|link| link.request.max).map(|watts| watts as u64).collect();
        assert!(
            asked == [standing; 2] || asked == [version; 2],
            "{asked:?} after {standing}, pushing {version}"
        );
        taken += u64::from(asked[0] == version);
        standing = asked[0];
        let older = Push { overlay: format!("# {version}"), ..both(standing) };
        assert_eq!(
            utility.send(&older.sign(&utility.key), State::Refused).active_version,
            Some(standing)
        );
    }
    println!("{taken} of {kills} pushes had been taken at the kill");
}
