//! The drivers on real sockets, against devices that misbehave as real ones do.

#![cfg(test)]

mod asker;
mod catalogue;
mod device;
mod maps;
mod neighbours;
mod reading;
mod rig;
mod served;
mod storm;
mod toy;
mod writing;
