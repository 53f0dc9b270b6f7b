//! Keeps the HTTP server on the address that the site file gives.

use std::net::SocketAddr;
use std::sync::Arc;

use sitewatt_config::Http;
use sitewatt_web::Web;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use crate::supervisor::Supervisor;

pub struct Server {
    asked: SocketAddr,
    pub bound: SocketAddr,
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
    ) -> Option<Self> {
        let kept = match old {
            Some(old) if old.asked != config.listen => {
                // First, since the new address may have its port, and the new rules may be laxer.
                old.stop(runtime);
                None
            }
            same => same,
        };
        web.set_rules(config.clone());
        let warn = |why: &_| {
            tracing::warn!("cannot listen on {}, so `status` will not work: {why}", config.listen);
        };
        kept.or_else(|| {
            Self::listen(config.listen, web, runtime, supervisor).inspect_err(warn).ok()
        })
    }

    fn listen(
        asked: SocketAddr,
        web: &Web,
        runtime: &Handle,
        supervisor: &Supervisor,
    ) -> std::io::Result<Self> {
        let listener = runtime.block_on(TcpListener::bind(asked))?;
        let bound = listener.local_addr()?;
        tracing::info!("the API is at http://{bound}");
        let (listener, web, inner) = (Arc::new(listener), web.clone(), supervisor.clone());
        let serve = move || {
            let supervisor = inner.clone();
            let on_panic = move |panic| supervisor.report_panic("HTTP connection", panic);
            web.clone().serve(listener.clone(), on_panic)
        };
        let task = runtime.spawn(supervisor.clone().keep_running("HTTP server", serve));
        Ok(Self { asked, bound, task })
    }

    pub fn stop(self, runtime: &Handle) {
        self.task.abort();
        let _ = runtime.block_on(self.task);
    }
}
