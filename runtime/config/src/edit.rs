//! Changes keys in a site file's text, and leaves the rest as its author wrote it.
//!
//! `toml_edit` keeps the layout, but drops a comment along with its key and knows one kind of line
//! end. So each change is made by itself, and only the lines that then differ are taken over.

mod comments;
#[cfg(test)]
mod tests;

use serde_json::{Map, Value as Json};
use toml_edit::{Array, DocumentMut, ImDocument, InlineTable, Item, Table, TableLike, Value};

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// A whole key and its new value. Null removes the key, and an empty table sees that there is one.
pub type Change = (Vec<String>, Json);

/// The single changes in a JSON merge patch (RFC 7396) of what stands at `key`.
pub fn changes(key: &[String], patch: &Json) -> Vec<Change> {
    match patch.as_object().filter(|table| !table.is_empty()) {
        Some(table) => (table.iter())
            .flat_map(|(part, value)| changes(&[key, std::slice::from_ref(part)].concat(), value))
            .collect(),
        None => vec![(key.to_vec(), patch.clone())],
    }
}

pub fn edit(text: &str, changes: &[Change]) -> Result<String, String> {
    let body = text.trim_start_matches(BYTE_ORDER_MARK);
    let edited = changes.iter().try_fold(body.to_owned(), |text, (key, value)| {
        change(&text, key, value).map_err(|why| format!("{}: {why}", key.join(".")))
    })?;
    Ok(text[..text.len() - body.len()].to_owned() + &edited)
}

fn change(text: &str, key: &[String], value: &Json) -> Result<String, String> {
    let mut document: DocumentMut =
        text.parse().map_err(|error: toml_edit::TomlError| error.message().to_owned())?;
    let before = comments::all(&document);
    set(document.as_item_mut(), key, value)?;
    let orphans = comments::lost(before, &document);
    Ok(in_place(text, key, &document)
        .unwrap_or_else(|| splice(text, &document.to_string(), &orphans)))
}

/// The usual change, of one plain value for another, moves no other byte.
fn in_place(text: &str, key: &[String], edited: &DocumentMut) -> Option<String> {
    fn plain<'a>(root: &'a Item, key: &[String]) -> Option<&'a Value> {
        let value = key.iter().try_fold(root, |item, part| item.get(part))?.as_value();
        value.filter(|value| !value.is_array() && !value.is_inline_table())
    }
    let span = plain(ImDocument::parse(text).ok()?.as_item(), key)?.span()?;
    let new = plain(edited.as_item(), key)?.clone().decorated("", "");
    Some(format!("{}{new}{}", &text[..span.start], &text[span.end..]))
}

/// `old` with the lines that differ in `new`, after the comments that have lost their place.
fn splice(old: &str, new: &str, orphans: &[String]) -> String {
    let ending = if old.contains("\r\n") { "\r\n" } else { "\n" };
    let (old, new): (Vec<_>, Vec<_>) = (old.split_inclusive('\n').collect(), new.lines().collect());
    let same = |(old, new): &(&&str, &&str)| old.trim_end_matches(['\r', '\n']) == **new;
    let head = old.iter().zip(&new).take_while(same).count();
    let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(same).count();
    let mut text = old[..head].concat();
    let fresh = new[head..new.len() - tail].iter().copied();
    for line in orphans.iter().map(String::as_str).chain(fresh) {
        if !text.is_empty() && !text.ends_with('\n') {
            text += ending;
        }
        text.extend([line, ending]);
    }
    text + &old[old.len() - tail..].concat()
}

fn set(parent: &mut Item, key: &[String], value: &Json) -> Result<(), String> {
    if !parent.is_table_like() {
        if value.is_null() {
            return Ok(());
        }
        replace(parent, InlineTable::new().into());
    }
    let (Some(table), Some((part, rest))) = (parent.as_table_like_mut(), key.split_first()) else {
        return Ok(());
    };
    let size = table.len();
    if rest.is_empty() && !value.is_object() {
        set_entry(table, part, value)?;
    } else if table.contains_key(part) || !value.is_null() {
        let child = table.entry(part).or_insert(Item::Value(InlineTable::new().into()));
        set(child, rest, value)?;
    }
    tidy(parent, size);
    Ok(())
}

fn set_entry(table: &mut dyn TableLike, key: &str, value: &Json) -> Result<(), String> {
    match table.get_mut(key) {
        _ if value.is_null() => drop(table.remove(key)),
        Some(item) => assign(item, value)?,
        None => drop(table.insert(key, Item::Value(to_toml(value)?))),
    }
    Ok(())
}

/// Makes `item` equal to `value`, touching only what differs.
fn assign(item: &mut Item, value: &Json) -> Result<(), String> {
    match value {
        Json::Object(entries) if item.is_table_like() => assign_table(item, entries),
        Json::Array(values) if item.is_array() => assign_list(item, values),
        Json::Array(values)
            if item.is_array_of_tables()
                && !values.is_empty()
                && values.iter().all(Json::is_object) =>
        {
            assign_list(item, values)
        }
        _ => {
            let number = item.as_float().or(item.as_integer().map(|whole| whole as f64));
            let is_same = match value {
                Json::Number(new) => number == new.as_f64(),
                Json::String(new) => item.as_str() == Some(new),
                _ => false,
            };
            if !is_same {
                replace(item, to_toml(value)?);
            }
            Ok(())
        }
    }
}

fn assign_table(item: &mut Item, entries: &Map<String, Json>) -> Result<(), String> {
    let Some(table) = item.as_table_like_mut() else { return Ok(()) };
    let keys: Vec<_> = table.iter().map(|(key, _)| key.to_owned()).collect();
    for key in keys.iter().filter(|key| !entries.contains_key(*key)) {
        table.remove(key);
    }
    entries.iter().try_for_each(|(key, value)| set_entry(table, key, value))?;
    tidy(item, keys.len());
    Ok(())
}

fn assign_list(item: &mut Item, values: &[Json]) -> Result<(), String> {
    if let Some(tables) = item.as_array_of_tables_mut() {
        (values.len()..tables.len()).rev().for_each(|index| tables.remove(index));
        (tables.len()..values.len()).for_each(|_| tables.push(Table::new()));
    } else if let Some(array) = item.as_array_mut() {
        (values.len()..array.len()).rev().for_each(|index| drop(array.remove(index)));
        values[array.len()..]
            .iter()
            .try_for_each(|new| to_toml(new).map(|new| push(array, new)))?;
    }
    let each = |(index, value)| item.get_mut(index).map_or(Ok(()), |item| assign(item, value));
    values.iter().enumerate().try_for_each(each)
}

/// On a line of its own, if the item before it has one.
fn push(array: &mut Array, value: Value) {
    let lead = array.iter().last().and_then(|last| last.decor().prefix()?.as_str());
    match lead.and_then(|lead| Some(lead[lead.rfind('\n')?..].to_owned())) {
        Some(indent) => array.push_formatted(value.decorated(indent, "")),
        None => array.push(value),
    }
}

fn replace(item: &mut Item, mut value: Value) {
    if let Some(old) = item.as_value() {
        *value.decor_mut() = old.decor().clone();
    }
    *item = Item::Value(value);
}

/// In an inline table, the space before the brace belongs to whichever value was the last.
fn tidy(item: &mut Item, former_size: usize) {
    if let Some(table) = item.as_inline_table_mut().filter(|table| table.len() != former_size) {
        table.fmt();
    }
}

fn to_toml(value: &Json) -> Result<Value, String> {
    Ok(match value {
        Json::Null => return Err("a list cannot have an empty place".to_owned()),
        Json::Bool(flag) => (*flag).into(),
        Json::Number(number) => match number.as_i64() {
            Some(whole) => whole.into(),
            None => number.as_f64().unwrap_or_default().into(),
        },
        // As JSON writes it, since `toml_edit` would spread text with a line break over lines.
        Json::String(text) => value.to_string().parse().unwrap_or_else(|_| text.into()),
        Json::Array(items) => items.iter().map(to_toml).collect::<Result<Array, _>>()?.into(),
        Json::Object(entries) => {
            let given = entries.iter().filter(|(_, value)| !value.is_null());
            let entries = given.map(|(key, value)| Ok((key, to_toml(value)?)));
            entries.collect::<Result<InlineTable, String>>()?.into()
        }
    })
}
