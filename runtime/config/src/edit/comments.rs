//! Finds the comments that an edit would lose.

use std::collections::HashMap;

use toml_edit::visit::{self, Visit};
use toml_edit::{Array, Decor, DocumentMut, RawString, Table, TableLike, Value};

#[derive(Default)]
struct Comments(Vec<String>);

pub fn all(document: &DocumentMut) -> Vec<String> {
    let mut comments = Comments::default();
    comments.visit_document(document);
    comments.0
}

pub fn lost(mut before: Vec<String>, after: &DocumentMut) -> Vec<String> {
    let mut kept = HashMap::<_, usize>::new();
    all(after).into_iter().for_each(|comment| *kept.entry(comment).or_default() += 1);
    before.retain(|comment| match kept.get_mut(comment) {
        Some(count @ 1..) => {
            *count -= 1;
            false
        }
        _ => true,
    });
    before
}

impl Comments {
    fn add(&mut self, space: Option<&RawString>) {
        let lines = space.and_then(RawString::as_str).unwrap_or_default().lines();
        self.0.extend(lines.map(str::trim).filter(|line| line.starts_with('#')).map(str::to_owned));
    }

    fn add_around(&mut self, decor: &Decor) {
        self.add(decor.prefix());
        self.add(decor.suffix());
    }
}

impl<'a> Visit<'a> for Comments {
    fn visit_table(&mut self, table: &'a Table) {
        self.add_around(table.decor());
        visit::visit_table(self, table);
    }

    fn visit_table_like(&mut self, table: &'a dyn TableLike) {
        for (name, item) in table.iter() {
            self.add(table.key(name).and_then(|key| key.leaf_decor().prefix()));
            self.visit_item(item);
        }
    }

    fn visit_array(&mut self, array: &'a Array) {
        visit::visit_array(self, array);
        self.add(Some(array.trailing()));
    }

    fn visit_value(&mut self, value: &'a Value) {
        self.add_around(value.decor());
        visit::visit_value(self, value);
    }
}
