//! The SunSpec driver on real sockets, against devices that misbehave as real ones do.

#![cfg(test)]

mod device;
mod neighbours;
mod reading;
mod rig;
mod served;
mod storm;
mod writing;
