//! The limits that the system sets on the gateway's process.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// For the databases, the broker, and the connections that the API and chargers may open.
const DESCRIPTORS_BESIDE_DEVICES: u64 = 64;

/// Each device may need a connection, and the usual soft limit of 1024 is too few for a large site.
pub fn raise_descriptor_limit(devices: usize) {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let needed = devices as u64 + DESCRIPTORS_BESIDE_DEVICES;
    if let Some(limit) = getrlimit(Resource::Nofile).current.filter(|limit| *limit < needed) {
        tracing::warn!(
            "this site may need {needed} open files, and the system allows {limit}: raise the hard \
             limit, as with LimitNOFILE under systemd"
        );
    }
}
