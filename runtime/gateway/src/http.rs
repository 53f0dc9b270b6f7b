//! Keeps the HTTP server on the address that the site file gives.

use std::net::SocketAddr;

use sitewatt_config::Http;
use sitewatt_web::Web;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

pub struct Server {
    asked: SocketAddr,
    pub bound: SocketAddr,
    task: JoinHandle<()>,
}

impl Server {
    /// Blocks, so it is not for the runtime's own thread.
    pub fn follow(old: Option<Self>, config: &Http, web: &Web, runtime: &Handle) -> Option<Self> {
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
        kept.or_else(|| Self::listen(config.listen, web, runtime).inspect_err(warn).ok())
    }

    fn listen(asked: SocketAddr, web: &Web, runtime: &Handle) -> std::io::Result<Self> {
        let listener = runtime.block_on(TcpListener::bind(asked))?;
        let bound = listener.local_addr()?;
        tracing::info!("the API is at http://{bound}");
        Ok(Self { asked, bound, task: runtime.spawn(web.clone().serve(listener)) })
    }

    pub fn stop(self, runtime: &Handle) {
        self.task.abort();
        let _ = runtime.block_on(self.task);
    }
}
