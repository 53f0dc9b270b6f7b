//! `sitewatt fleet` against gateways.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::{Gateway, eventually, refused, sitewatt, succeed};
use crate::mosquitto::Mosquitto;
use crate::peer::Peer;
use crate::test_plugins;
use crate::utility::{DESIRED, Utility, keygen, limit, site};

/// Both outputs of a command that must fail.
fn fail(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(1), "{said}");
    said
}

/// An authority `ca`, and its certificate for each name.
fn certify(folder: &Path, names: &[&str]) {
    for name in ["ca"].iter().chain(names) {
        let leaf = "-CA ca.crt -CAkey ca.pem -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
        let args = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.pem -out {name}.crt {}",
            if *name == "ca" { "" } else { leaf }
        );
        succeed(Command::new("openssl").current_dir(folder).args(args.split_whitespace()));
    }
}

#[test]
fn over_tls_a_droop_and_a_plugin_take_effect_and_one_that_traps_is_rolled_back() {
    let (folder, mut peer) = (test_plugins::folder(), Peer::start(&[]));
    certify(folder.path(), &["broker", "test", "utility", "neighbour"]);
    keygen(folder.path(), "utility");
    let broker = Mosquitto::start_with_tls(folder.path());
    let site = test_plugins::SITE.replace("tcp://127.0.0.1:1", &peer.url()).replace("= 50", "= 60") + &format!("
        [plugins.droop]\nuse = 'frequency-response'\nconfig = {{ droop = 0.05, deadband_hz = 0.036, response_time = '0s' }}
        [mqtt]\nurl = '{}'\nca_file = 'ca.crt'\nclient_cert_file = 'test.crt'\nclient_key_file = 'test.pem'
        [remote.utility]\npublic_key_file = 'utility.pub'\nmay_set = ['plugins.droop.config.*']
        may_install = true\nmay_control = ['pv.power_setpoint']", broker.url());
    let gateway = Gateway::start_in(folder, &site, &[]);
    let push = |user: &str, authority: &str, overlay: &str| {
        fs::write(gateway.path("patch.toml"), overlay).unwrap();
        let args = format!(
            "fleet push patch.toml --key utility.key --party utility --site test --broker {} --ca-file {authority}.crt --client-cert-file {user}.crt --client-key-file {user}.pem",
            broker.url()
        );
        let mut command = sitewatt();
        command.current_dir(gateway.path("")).args(args.split(' '));
        command
    };
    let mut await_percent = |hertz: f64, percent: f64| {
        peer.set("103.Hz", hertz);
        eventually("the limit", || peer.get("123.WMaxLimPct").filter(|found| *found == percent));
    };
    gateway.await_value("pv.power", 8000.0);
    await_percent(61.0, 47.87);
    let droop = "plugins.droop.config.droop = 0.03\n";
    assert!(fail(&mut push("neighbour", "ca", droop)).contains("NotAuthorized"));
    assert!(fail(&mut push("utility", "neighbour", droop)).contains("certificate"));
    assert!(refused(&mut push("utility", "none", droop)).contains("none.crt"));
    assert_eq!(succeed(&mut push("utility", "ca", droop)), "test: applied, on probation\n");
    await_percent(61.0, 26.44);

    let cap =
        format!("{droop}[plugins.cap]\nuse = 'unruly.wasm'\npriority = 9\nconfig.max_w = 1000\n");
    succeed(&mut push("utility", "ca", &cap));
    await_percent(60.0, 10.0);
    gateway.edit("may_install", "probation = '0s'\nmay_install");
    eventually("the probation's end", || {
        fs::read_to_string(gateway.path("state/remote/ledger.json"))
            .ok()
            .filter(|ledger| !ledger.contains("\"on_probation\":true"))
    });
    gateway.edit("'0s'\nmay", "'60s'\nmay");
    eventually("the edit", || {
        (gateway.log().matches("[remote] changed").count() == 2).then_some(())
    });

    let trap = cap.replace("1000", "2000")
        + "[plugins.late]\nuse = 'unruly.wasm'\nconfig = { vice = 'trap', after_steps = 10 }\npriority = 1";
    let said = fail(push("utility", "ca", &trap).arg("--wait-probation"));
    assert!(said.contains("test: rolled-back: plugins.late: it failed"), "{said}");
    let after = gateway
        .until("the old push", |site| site.plugin("late").is_none() && limit(site) == Some(1000.0));
    assert_eq!(after.missed_cycles, 0);
}

#[test]
fn a_push_is_tried_in_shadow_survives_a_refused_one_and_is_undone() {
    let utility = Utility::start("may_set = ['plugins.a.config.*']");
    let max_w = |watts| format!("plugins.a.config.max_w = {watts}");
    let said = succeed(
        &mut utility.fleet(&max_w(4000), "push patch.toml --site test --shadow 1s --shadow-only"),
    );
    assert!(
        said.contains("pv.power_setpoint differed") && said.contains("by -3000 to 0"),
        "{said}"
    );
    assert_eq!(limit(&utility.gateway.snapshot()), Some(7000.0));

    succeed(&mut utility.fleet(&max_w(6000), "push patch.toml --site test --shadow 1s"));
    succeed(&mut utility.fleet(&max_w(5000), "push patch.toml --site test"));
    utility.await_limit(5000.0);
    let said = fail(&mut utility.fleet("plugins.a.priority = 1", "push patch.toml --site test"));
    assert!(said.contains("test: refused: plugins.a.priority: it is outside `may_set`"), "{said}");
    let held = Command::new("mosquitto_sub")
        .args(["-C", "1", "-W", "9", "-L", &format!("{}/{DESIRED}", utility.broker.url())])
        .output();
    assert!(
        String::from_utf8(held.unwrap().stdout)
            .unwrap()
            .contains(r#""overlay\":\"plugins.a.config.max_w = 5000"#)
    );

    succeed(&mut utility.fleet("", "undo --site test"));
    utility.await_limit(6000.0);
    let status = succeed(sitewatt().args(["fleet", "status", "--broker", &utility.broker.url()]));
    assert!(
        status.contains("devices unwell: 1")
            && status.contains("applied")
            && !status.contains("unknown"),
        "{status}"
    );
}

#[test]
fn a_failed_stage_halts_the_rest_and_an_offline_site_takes_its_push_later() {
    let mut utility = Utility::start("may_set = ['plugins.a.config.*']\nprobation = '3s'");
    let folder = test_plugins::folder();
    fs::copy(utility.gateway.path("utility.pub"), folder.path().join("utility.pub")).unwrap();
    let other = Gateway::start_in(
        folder,
        &site(&utility.broker, "may_set = ['plugins.a']"),
        &["site.id=other"],
    );
    fs::write(utility.gateway.path("sites.csv"), "\u{feff}Site;Town\r\ntest;Ås\r\n\r\nother;\r\n")
        .unwrap();
    let staged = "push patch.toml --sites sites.csv --stages 1";
    let said = fail(&mut utility.fleet("plugins.a.config = { max_w = 1, vice = 'trap' }", staged));
    assert!(said.contains("rolled-back") && said.contains("1 more were sent nothing"), "{said}");
    assert_eq!(other.snapshot().plugin("a").unwrap().failures, 0);
    assert_eq!(
        succeed(&mut utility.fleet("plugins.a.config.max_w = 2", staged)),
        "test: applied\nother: applied, on probation\n"
    );

    utility.gateway.kill();
    let said = fail(
        &mut utility
            .fleet("plugins.a.config.max_w = 3", "push patch.toml --site test --timeout 200ms"),
    );
    assert!(said.contains("no answer"), "{said}");
    utility.gateway.restart();
    utility.await_limit(3.0);
}

#[test]
fn a_script_written_from_the_docs_pushes_a_plugin() {
    let utility = Utility::start("may_install = true\nmay_control = ['pv']");
    let overlay = "plugins.theirs = { use = 'sha256:HASH', priority = 9, config.max_w = 1234 }";
    fs::write(utility.gateway.path("patch.toml"), overlay).unwrap();
    let (root, url) = (crate::harness::root(), utility.broker.url());
    let mut script = Command::new(root.join(".venv/bin/python"));
    script.current_dir(utility.gateway.path("")).arg(root.join("tests/peers/push_from_docs.py"));
    succeed(
        script
            .arg(url.rsplit(':').next().unwrap())
            .args("test utility utility.key patch.toml unruly.wasm".split(' ')),
    );
    utility.await_limit(1234.0);
}

#[test]
fn a_push_is_sent_again_to_a_broker_that_has_lost_it() {
    let mut utility = Utility::start("may_set = ['plugins.a.config.*']");
    utility.gateway.kill();
    let desired = utility.broker.listen(DESIRED);
    let mut push = utility.fleet("plugins.a.config.max_w = 3", "push patch.toml --site test");
    let mut push = push.stdout(std::process::Stdio::null()).spawn().unwrap();
    desired.next(DESIRED);
    utility.broker.kill();
    utility.broker.resume();
    utility.gateway.restart();
    assert!(push.wait().unwrap().success());
    utility.await_limit(3.0);
}

#[test]
fn a_list_of_sites_is_read_as_people_save_it_or_refused_by_line() {
    let (broker, folder) = (Mosquitto::start(), tempfile::tempdir().unwrap());
    let status = |text: &str| {
        fs::write(folder.path().join("sites"), text).unwrap();
        let mut command = sitewatt();
        command.current_dir(&folder).args(["fleet", "status", "--json", "--sites", "sites"]);
        command.args(["--broker", &broker.url()]);
        command
    };
    for text in [
        "# East, and west\nbarn # the old one, by the road\n\nmill",
        "sep=;\r\nSites;;\r\nExported today;;\r\n;;\r\nID;Town;Site ID\r\n1;Ås;barn\r\n2;Mo;mill\r\nTotal;;",
        "name,\"site\"\n\"Barn, old\",barn\nname,site\nMill,mill\n",
        "barn\tEast\nmill\tWest\n",
    ] {
        let sites: serde_json::Value = succeed(&mut status(text)).parse().unwrap();
        assert!(sites.as_object().unwrap().keys().eq(["barn", "mill"]), "{text:?}: {sites}");
    }
    for (text, why) in [
        ("id,site\n1,barn", "sites:1: two columns"),
        ("barn\nsite\nmill", "sites:2: \"site\" looks like a heading"),
        ("site,town\nbarn,East\n,West", "sites:3: \"\" is no site's id"),
        ("site,town\n", "names no site"),
    ] {
        let said = refused(&mut status(text));
        assert!(said.contains(why), "{said}");
    }
}
