//! Ports whose types say what can be done with them, so that misuse does not compile.

use std::marker::PhantomData;

use super::kinds::{
    Bindable, CanBeSeries, Leader, Many, Optional, Required, SeriesIn, SeriesOut, Single, Steered,
    Written,
};
use crate::Port;
use crate::guest::wit::Role;

/// A reading without which the plugin does not step. Read it with
/// [`Step::input`](crate::Step::input).
pub type Input = TypedPort<Required>;
/// A reading that may be absent. Read it with [`Step::optional`](crate::Step::optional).
pub type OptionalInput = TypedPort<Optional>;
/// Prices, a forecast or a plan. Read it with [`Step::series`](crate::Step::series).
pub type SeriesInput = TypedPort<SeriesIn>;
/// Something to steer, with [`Step::request`](crate::Step::request).
pub type Control = TypedPort<Steered>;
/// Something to publish, as the channel `<plugin>.<name>`.
pub type Output = TypedPort<Written>;
pub type SeriesOutput = TypedPort<SeriesOut>;
/// Its items are [`OptionalInput`]s, since one lost device of many must not stop a plugin.
pub type InputList = TypedPort<Many<Optional>>;
pub type SeriesInputList = TypedPort<Many<SeriesIn>>;
pub type ControlList = TypedPort<Many<Steered>>;
pub type OutputList = TypedPort<Many<Written>>;
pub type SeriesOutputList = TypedPort<Many<SeriesOut>>;

/// A place where the site file connects a channel. Declare each within [`ports!`](crate::ports).
///
/// An input that may be absent cannot be read as if it were always there:
///
/// ```compile_fail,E0277
/// # use sitewatt_sdk::{Input, OptionalInput, Step};
/// const SOC: OptionalInput = Input::new("soc", "%").optional();
/// fn soc(step: &Step) -> f64 { step.input(SOC) }
/// ```
///
/// An input cannot be steered:
///
/// ```compile_fail,E0277
/// # use sitewatt_sdk::{Input, Request, Step};
/// const POWER: Input = Input::new("power", "W");
/// fn stop(step: &mut Step) { step.request(POWER, Request::max(0.0)) }
/// ```
///
/// A list cannot be taken for one of its items:
///
/// ```compile_fail,E0277
/// # use sitewatt_sdk::{Control, ControlList, Request, Step};
/// const PV: ControlList = Control::new("pv", "W").list();
/// fn stop(step: &mut Step) { step.request(PV, Request::max(0.0)) }
/// ```
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct TypedPort<K>(Port, PhantomData<K>);

const fn typed<K>(port: Port) -> TypedPort<K> {
    TypedPort(Port { is_typed: true, ..port }, PhantomData)
}

impl Input {
    /// A device's reading, an applied set-point, or another plugin's output.
    pub const fn new(name: &'static str, unit: &'static str) -> Self {
        typed(Port::input(name, unit))
    }
}

impl Control {
    pub const fn new(name: &'static str, unit: &'static str) -> Self {
        typed(Port::control(name, unit))
    }
}

impl Output {
    pub const fn new(name: &'static str, unit: &'static str) -> Self {
        typed(Port::output(name, unit))
    }
}

impl<K> TypedPort<K> {
    pub const fn about(self, summary: &'static str) -> Self {
        typed(self.0.about(summary))
    }

    /// Carries a series. An input without this, bound to a series, sees the slot that covers now.
    pub const fn series(self) -> TypedPort<K::Series>
    where
        K: CanBeSeries,
    {
        typed(self.0.series())
    }

    #[doc(hidden)]
    pub const fn untyped(self) -> Port {
        self.0
    }
}

impl<K: Bindable> TypedPort<K> {
    /// The channels that it binds to by itself, as `<kind>.<quantity>`. The kind `plugin` means
    /// any plugin's output, and `*` anything.
    pub const fn wants(self, wants: &'static [&'static str]) -> Self {
        typed(self.0.wants(wants))
    }

    /// Binds only where the site file says so.
    pub const fn explicit(self) -> Self {
        typed(self.0.explicit())
    }

    /// The plugin runs while this port is unbound or its value is absent. A request on a control
    /// that is unbound does nothing.
    pub const fn optional(self) -> TypedPort<K::Optional> {
        typed(self.0.optional())
    }
}

impl<K: Single> TypedPort<K> {
    /// Takes the device of an earlier port. One that follows a list is a list, item for item.
    ///
    /// An output that follows a device is found by inputs that follow the same device. One that
    /// follows a list becomes the channels `<plugin>.<name>_<device>`.
    pub const fn follows<L: Leader>(self, leader: TypedPort<L>) -> TypedPort<L::Follower<K>> {
        typed(self.0.follows(leader.0))
    }

    /// Takes every channel that fits. Go through them with [`Step::items`](crate::Step::items).
    pub const fn list(self) -> TypedPort<Many<K::Item>>
    where
        K: Bindable,
    {
        typed(self.0.list())
    }

    /// Its place in its list, or 0.
    pub const fn index(self) -> usize {
        self.0.item
    }
}

impl<K> TypedPort<Many<K>> {
    /// An item that the list does not have is absent, and takes no request.
    pub const fn item(self, index: usize) -> TypedPort<K> {
        typed(self.0.item(index))
    }

    /// The item that is of the same device as `other`, whose list this one follows or leads.
    pub const fn of<L: Single>(self, other: TypedPort<L>) -> TypedPort<K> {
        self.item(other.0.item)
    }
}

impl<K> From<TypedPort<K>> for Port {
    fn from(port: TypedPort<K>) -> Self {
        port.0
    }
}

macro_rules! uses {
    ($($(#[$about:meta])* $name:ident: $($kind:ty),*;)*) => {$(
        $(#[$about])*
        pub trait $name: Into<Port> + Copy {}
        impl $name for Port {}
        $(impl $name for TypedPort<$kind> {})*
    )*};
}

uses! {
    /// A port with one channel, or one item of a list.
    #[diagnostic::on_unimplemented(message = "this port is a list", note = "take one item of it")]
    OneChannel: Required, Optional, SeriesIn, Steered, Written, SeriesOut;
    /// A port whose value is there at each step.
    #[diagnostic::on_unimplemented(
        message = "this port is not an `Input` that is always there",
        note = "`step.optional` reads an input that may be absent, and `step.values` a list"
    )]
    AlwaysPresent: Required;
    /// One input of any sort.
    #[diagnostic::on_unimplemented(message = "this port is not an input, or is a whole list")]
    Readable: Required, Optional, SeriesIn;
    /// One input that carries a series.
    #[diagnostic::on_unimplemented(message = "this port is not a `SeriesInput`")]
    ReadableSeries: SeriesIn;
    /// One control.
    #[diagnostic::on_unimplemented(message = "this port is not a `Control`, or is a whole list")]
    Steerable: Steered;
    /// One output that carries a number.
    #[diagnostic::on_unimplemented(message = "this port is not an `Output`, or is a whole list")]
    Writable: Written;
    /// One output that carries a series.
    #[diagnostic::on_unimplemented(message = "this port is not a `SeriesOutput`")]
    WritableSeries: SeriesOut;
}

/// Declares a plugin's ports, and `PORTS` for its [`Description`](crate::Description).
///
/// ```
/// use sitewatt_sdk::{Control, ControlList, Input, InputList};
///
/// sitewatt_sdk::ports!(
///     const PV: ControlList = Control::new("pv", "W").wants(&["pv.power_setpoint"]).list();
///     const POWER: InputList = Input::new("power", "W").wants(&["pv.power"]).follows(PV);
/// );
/// ```
///
/// Two ports of one name do not compile, and nor does a required input that follows a port which
/// may be unbound:
///
/// ```compile_fail,E0080
/// # use sitewatt_sdk::{Control, Input};
/// sitewatt_sdk::ports!(
///     const BATTERY: Control = Control::new("battery", "W").optional();
///     const SOC: Input = Input::new("soc", "%").follows(BATTERY);
/// );
/// ```
#[macro_export]
macro_rules! ports {
    ($($(#[$about:meta])* $visible:vis const $name:ident: $type:ty = $port:expr;)*) => {
        $($(#[$about])* $visible const $name: $type = $port;)*
        pub(crate) const PORTS: &[$crate::Port] = &[$($name.untyped()),*];
        const _: () = $crate::guest::check_ports(PORTS);
    };
}

/// Runs in the compiler, where there are neither iterators nor `==` on text.
pub const fn check_ports(ports: &[Port]) {
    let mut index = 0;
    while index < ports.len() {
        let (earlier, port) = (ports.split_at(index).0, &ports[index]);
        assert!(find(earlier, port.name).is_none(), "two ports have the same name");
        let leader = if let Some(name) = port.follows { find(earlier, name) } else { None };
        assert!(port.follows.is_none() || leader.is_some(), "a port must follow an earlier one");
        if let Some(leader) = leader {
            assert!(leader.follows.is_none(), "a port cannot follow one that follows another");
            let is_required = matches!(port.role, Role::Input) && !port.optional && !port.series;
            assert!(
                !(is_required && leader.optional && !leader.many),
                "an input that follows an optional port must be optional too"
            );
        }
        index += 1;
    }
}

const fn find<'a>(ports: &'a [Port], name: &str) -> Option<&'a Port> {
    match ports {
        [] => None,
        [first, ..] if is_same(first.name.as_bytes(), name.as_bytes()) => Some(first),
        [_, rest @ ..] => find(rest, name),
    }
}

const fn is_same(mut first: &[u8], mut second: &[u8]) -> bool {
    while let ([a, more @ ..], [b, others @ ..]) = (first, second) {
        if *a != *b {
            return false;
        }
        (first, second) = (more, others);
    }
    first.is_empty() && second.is_empty()
}
