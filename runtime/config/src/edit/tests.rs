use serde_json::{Value, json};

use super::{changes, edit};

#[track_caller]
fn assert_edit(before: &str, patch: Value, after: &str) {
    let changes = changes(&["a".into(), "config".into()], &patch);
    assert_eq!(edit(before, &changes).unwrap(), after);
    let for_windows = |text: &str| "\u{feff}".to_owned() + &text.replace('\n', "\r\n");
    assert_eq!(edit(&for_windows(before), &changes).unwrap(), for_windows(after));
}

#[test]
fn a_value_changes_in_its_place_however_its_table_is_written() {
    for form in [
        "# Top\n[a]\nconfig = {x=VALUE,  y = 2e3}  # why\n\n[b]",
        "[a.config]\n  # why\n  x   = VALUE # so\n",
        "[a]\nconfig.x = VALUE\nuse = 'b'\n",
        "[a]\nconfig.y = 1\nuse = 'b'\nconfig.x = VALUE\n",
        "a = { use = 'b', config = { x = VALUE } }\n",
    ] {
        assert_edit(
            &form.replace("VALUE", "1"),
            json!({ "x": 0.5 }),
            &form.replace("VALUE", "0.5"),
        );
    }
}

#[test]
fn new_keys_go_into_the_table_that_is_there_or_a_new_one() {
    let patch = json!({ "t": { "on": true }, "s": "a\"\n#b", "e": {} });
    let added = r#"e = {}, s = "a\"\n#b", t = { on = true } }"#;
    let with_x = format!("[a]\nconfig = {{ x = 1, {added} # c\n");
    assert_edit("[a]\nconfig = { x = 1 } # c\n", patch.clone(), &with_x);
    assert_edit("[a]\n\n# B\n[b]\n", patch, &format!("[a]\nconfig = {{ {added}\n\n# B\n[b]\n"));
    assert_edit("[a.config]\nx = 1", json!({ "y": [1, 2] }), "[a.config]\nx = 1\ny = [1, 2]\n");
}

#[test]
fn a_removed_key_leaves_its_comments() {
    let before = "[a.config]\n# Above\nx = 1 # beside\ny = 2\n";
    assert_edit(before, json!({ "x": null }), "[a.config]\n# Above\n# beside\ny = 2\n");
    assert_edit(before, json!({ "z": { "deep": null } }), before);
    let table = "[a]\nuse = 'b'\n\n# T\n[a.config.t]\nx = 1\n";
    assert_edit(table, json!({ "t": null }), "[a]\nuse = 'b'\n# T\n");
}

#[test]
fn lists_keep_their_lines_and_spellings() {
    let before = "[a.config]\nl = [\n  # First\n  [1e3, 0],\n  [2, 0],\n]\n";
    let after = "[a.config]\nl = [\n  # First\n  [1e3, 0],\n  [2, 5],\n  [3, 9],\n]\n";
    assert_edit(before, json!({ "l": [[1000, 0], [2, 5], [3, 9]] }), after);
    let before = "[[a.config.l]]\nx = 1 # one\n\n[b]\n";
    let after = "[[a.config.l]]\nx = 2 # one\n\n[[a.config.l]]\nx = 3\n\n[b]\n";
    assert_edit(before, json!({ "l": [{ "x": 2 }, { "x": 3 }] }), after);
    let refusal = edit(before, &changes(&["l".into()], &json!([1, null]))).unwrap_err();
    assert_eq!(refusal, "l: a list cannot have an empty place");
}
