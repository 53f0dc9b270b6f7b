//! What comes of reading a site file, beside the site.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;

use serde_json::Value;
use sitewatt_control::Problem;

/// Each key that a reader has asked for, there or not, and some values that it would accept.
pub type Survey = BTreeMap<Vec<String>, Vec<Value>>;

/// Collects what is wrong with a site file.
#[derive(Debug, Default)]
pub struct Problems {
    found: RefCell<Vec<Problem>>,
    survey: Option<RefCell<Survey>>,
}

impl Problems {
    /// Takes a [`Survey`] too, by which the schema is tested against the readers.
    pub fn surveying() -> Self {
        Self { survey: Some(RefCell::default()), ..Self::default() }
    }

    pub fn survey(&self) -> Option<RefMut<'_, Survey>> {
        self.survey.as_ref().map(RefCell::borrow_mut)
    }

    pub fn push(&self, problem: Problem) {
        self.found.borrow_mut().push(problem);
    }

    pub fn has_errors(&self) -> bool {
        self.found.borrow().iter().any(Problem::is_error)
    }

    pub fn into_vec(self) -> Vec<Problem> {
        self.found.into_inner()
    }
}
