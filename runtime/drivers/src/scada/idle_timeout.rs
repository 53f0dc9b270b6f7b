//! A client's connection, which ends when it has been idle too long or the server has gone.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    sync::watch,
    time::{Instant, Sleep, sleep},
};

const IDLE: Duration = Duration::from_secs(300);

pub(super) struct IdleTimeoutStream {
    stream: TcpStream,
    idle: Pin<Box<Sleep>>,
    server_gone: Pin<Box<dyn Future<Output = ()> + Send + Sync>>,
    ended: bool,
}

impl IdleTimeoutStream {
    pub fn new(stream: TcpStream, mut server: watch::Receiver<()>) -> Self {
        let server_gone = Box::pin(async move { while server.changed().await.is_ok() {} });
        Self { stream, idle: Box::pin(sleep(IDLE)), server_gone, ended: false }
    }

    fn go_on(&mut self, cx: &mut Context<'_>) -> io::Result<Pin<&mut TcpStream>> {
        self.ended = self.ended
            || self.idle.as_mut().poll(cx).is_ready()
            || self.server_gone.as_mut().poll(cx).is_ready();
        if self.ended {
            Err(io::ErrorKind::TimedOut.into())
        } else {
            Ok(Pin::new(&mut self.stream))
        }
    }
}

impl AsyncRead for IdleTimeoutStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.go_on(cx)?.poll_read(cx, buffer)
    }
}

impl AsyncWrite for IdleTimeoutStream {
    /// Only an answer that the client takes counts as life.
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = std::task::ready!(self.go_on(cx)?.poll_write(cx, bytes));
        self.idle.as_mut().reset(Instant::now() + IDLE);
        Poll::Ready(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
