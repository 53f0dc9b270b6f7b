//! What a [`TypedPort`](super::TypedPort) is, as a type. Plugins use the aliases, not these.

use std::marker::PhantomData;

#[derive(Debug, Clone, Copy)]
pub struct Required;
#[derive(Debug, Clone, Copy)]
pub struct Optional;
#[derive(Debug, Clone, Copy)]
pub struct SeriesIn;
#[derive(Debug, Clone, Copy)]
pub struct Steered;
#[derive(Debug, Clone, Copy)]
pub struct Written;
#[derive(Debug, Clone, Copy)]
pub struct SeriesOut;
/// A list, or a port that follows one.
#[derive(Debug, Clone, Copy)]
pub struct Many<K>(PhantomData<K>);

/// What is not a list.
pub trait Single: Copy {
    /// As an item of a list, which a plugin must be able to do without.
    type Item;
}

/// What the site file binds: inputs and controls.
pub trait Bindable {
    type Optional;
}

pub trait CanBeSeries {
    type Series;
}

/// What another port can follow.
pub trait Leader {
    type Follower<K: Single>;
}

macro_rules! relate {
    ($relation:ident::$to:ident: $($kind:ty => $other:ty),*) => {
        $(impl $relation for $kind { type $to = $other; })*
    };
}

relate!(Single::Item: Required => Optional, Optional => Self, SeriesIn => Self);
relate!(Single::Item: Steered => Self, Written => Self, SeriesOut => Self);
relate!(Bindable::Optional: Required => Optional, Optional => Self);
relate!(Bindable::Optional: SeriesIn => Self, Steered => Self);
relate!(CanBeSeries::Series: Required => SeriesIn, Optional => SeriesIn, Written => SeriesOut);

impl<K: Bindable> Bindable for Many<K> {
    type Optional = Self;
}

impl<K: CanBeSeries> CanBeSeries for Many<K> {
    type Series = Many<K::Series>;
}

impl<L: Single + Bindable> Leader for L {
    type Follower<K: Single> = K;
}

impl<L: Bindable> Leader for Many<L> {
    type Follower<K: Single> = Many<K::Item>;
}
