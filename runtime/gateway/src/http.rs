//! Keeps the HTTP server on the address that the site file gives.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sitewatt_config::Http;
use sitewatt_web::Web;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use crate::command::Alarm;
use crate::supervisor::Supervisor;

const BETWEEN_TRIES: Duration = Duration::from_secs(1);

pub struct Server {
    asked: SocketAddr,
    bound: Arc<OnceLock<SocketAddr>>,
    task: JoinHandle<()>,
}

impl Server {
    /// Blocks, so it is not for the runtime's own thread.
    pub fn follow(
        old: Option<Self>,
        config: &Http,
        web: &Web,
        runtime: &Handle,
        supervisor: &Supervisor,
    ) -> Self {
        let kept = match old {
            Some(old) if old.asked != config.listen => {
                // First, since the new address may have its port, and the new rules may be laxer.
                old.stop(runtime);
                None
            }
            same => same,
        };
        web.set_rules(config.clone());
        kept.unwrap_or_else(|| Self::start(config.listen, web.clone(), runtime, supervisor.clone()))
    }

    /// `None` while its port is taken.
    pub fn address(&self) -> Option<SocketAddr> {
        self.bound.get().copied()
    }

    /// The first try is made at once, so that the address is known when this returns.
    fn start(asked: SocketAddr, web: Web, runtime: &Handle, supervisor: Supervisor) -> Self {
        let bound = Arc::new(OnceLock::new());
        let mut listener = runtime.block_on(listen(asked, &bound, &supervisor));
        let address = bound.clone();
        let task = runtime.spawn(async move {
            let listener = loop {
                if let Some(listener) = listener {
                    break Arc::new(listener);
                }
                tokio::time::sleep(BETWEEN_TRIES).await;
                listener = listen(asked, &address, &supervisor).await;
            };
            let inner = supervisor.clone();
            let serve = move || {
                let supervisor = inner.clone();
                let on_panic = move |panic| supervisor.report_panic("HTTP connection", panic);
                web.clone().serve(listener.clone(), on_panic)
            };
            supervisor.keep_running("HTTP server", serve).await;
        });
        Self { asked, bound, task }
    }

    pub fn stop(self, runtime: &Handle) {
        self.task.abort();
        let _ = runtime.block_on(self.task);
    }
}

async fn listen(
    asked: SocketAddr,
    bound: &OnceLock<SocketAddr>,
    supervisor: &Supervisor,
) -> Option<TcpListener> {
    let listener = TcpListener::bind(asked).await;
    let alarm = listener.as_ref().err().map(|why| {
        format!("cannot listen on {asked}, so `status` will not work until that is free: {why}")
    });
    supervisor.set_alarm(Alarm::PortTaken, alarm);
    let listener = listener.ok()?;
    let address = bound.get_or_init(|| listener.local_addr().unwrap_or(asked));
    tracing::info!("the API is at http://{address}");
    Some(listener)
}
