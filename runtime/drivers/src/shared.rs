//! What several devices share, such as a bus or a listening port. It lives while one holds it.

use std::{
    any::{Any, TypeId},
    collections::HashMap,
    hash::Hash,
    sync::{Arc, Mutex, PoisonError, Weak},
};

/// One value of each type, for all running drivers.
#[derive(Clone, Default)]
pub struct Shared(Arc<Mutex<HashMap<TypeId, Box<dyn Any + Send>>>>);

impl Shared {
    /// Lends the one `T`, which starts as its default.
    pub fn with<T: Default + Send + 'static, R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let found = all.remove(&TypeId::of::<T>()).and_then(|value| value.downcast().ok());
        let mut value: Box<T> = found.unwrap_or_default();
        let result = work(&mut value);
        all.insert(TypeId::of::<T>(), value);
        result
    }

    /// The `V` that is in use under `key`, or else a new one.
    pub fn share<K, V>(&self, key: K, make: impl FnOnce() -> V) -> Arc<V>
    where
        K: Eq + Hash + Send + 'static,
        V: Send + Sync + 'static,
    {
        self.with(|pool: &mut Pool<K, V>| pool.share(key, make))
    }
}

pub(crate) struct Pool<K, V>(HashMap<K, Weak<V>>);

impl<K, V> Default for Pool<K, V> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<K: Eq + Hash, V> Pool<K, V> {
    pub fn find(&self, key: &K) -> Option<Arc<V>> {
        self.0.get(key)?.upgrade()
    }

    pub fn share(&mut self, key: K, make: impl FnOnce() -> V) -> Arc<V> {
        self.0.retain(|_, held| held.strong_count() > 0);
        let shared = self.find(&key).unwrap_or_else(|| Arc::new(make()));
        self.0.insert(key, Arc::downgrade(&shared));
        shared
    }
}
