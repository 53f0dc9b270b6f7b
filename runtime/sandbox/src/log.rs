//! A plugin's lines in the gateway's log, limited in length and rate.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Instant;

use crate::world::v1_1::wit::Level;

const MAX_CHARS: usize = 300;
const BURST_LINES: u64 = 20;
const MS_PER_LINE: u64 = 1000;

/// Cuts a plugin's text short and keeps it on one line, with no terminal codes.
pub(crate) fn printable(text: &str) -> String {
    sitewatt_control::excerpt(text, MAX_CHARS)
}

/// What one plugin may still log. Its instances share it, or each job would bring a new burst.
struct Account {
    opened: Instant,
    /// When the allowance will have made up for the lines logged so far.
    paid_ms: AtomicU64,
    dropped: AtomicU64,
}

impl Account {
    fn of(plugin: &str) -> Arc<Self> {
        static ALL: Mutex<BTreeMap<String, Weak<Account>>> = Mutex::new(BTreeMap::new());
        let mut all = ALL.lock().unwrap_or_else(PoisonError::into_inner);
        all.get(plugin).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (paid_ms, dropped) = Default::default();
            let account = Arc::new(Self { opened: Instant::now(), paid_ms, dropped });
            all.retain(|_, account| account.strong_count() > 0);
            all.insert(plugin.to_owned(), Arc::downgrade(&account));
            account
        })
    }

    fn pay_for_line(&self) -> bool {
        let now_ms = self.opened.elapsed().as_millis() as u64;
        let pay = |paid_ms: u64| {
            let due_ms = paid_ms.max(now_ms) + MS_PER_LINE;
            (due_ms <= now_ms + BURST_LINES * MS_PER_LINE).then_some(due_ms)
        };
        self.paid_ms.fetch_update(Relaxed, Relaxed, pay).is_ok()
    }
}

pub(crate) struct Log {
    plugin: String,
    account: Arc<Account>,
    /// The last error logged in this call. It is the likely reason if a trap follows.
    pub last_error: Option<String>,
}

impl Log {
    pub fn new(plugin: &str) -> Self {
        Self { plugin: plugin.to_owned(), account: Account::of(plugin), last_error: None }
    }

    pub fn write(&mut self, level: Level, text: &str) {
        let (plugin, text) = (&self.plugin, printable(text));
        if level == Level::Error {
            self.last_error = Some(text.clone());
        }
        if !self.account.pay_for_line() {
            self.account.dropped.fetch_add(1, Relaxed);
            return;
        }
        let text = match self.account.dropped.swap(0, Relaxed) {
            0 => text,
            dropped => format!("{text} ({dropped} earlier lines dropped)"),
        };
        match level {
            Level::Debug => tracing::debug!("{plugin} says: {text}"),
            Level::Info => tracing::info!("{plugin} says: {text}"),
            Level::Warning => tracing::warn!("{plugin} says: {text}"),
            Level::Error => tracing::error!("{plugin} says: {text}"),
        }
    }
}
