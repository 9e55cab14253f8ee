//! A session joined to its socket.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;

use crate::session::{Direction, Session};

/// A closed session has this long to deliver its last messages.
const LINGER_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Connection {
    pub session: Session,
    pub direction: Direction,
    pub stream: TcpStream,
    /// The session has been established, so the neighbor's routes are its routes.
    pub is_in_use: bool,
}

impl Connection {
    /// Reads once into `buffer`, gives that to the session, and returns the number of bytes.
    pub fn read(&mut self, cx: &mut Context, buffer: &mut [u8]) -> usize {
        let mut buffer = ReadBuf::new(buffer);
        match Pin::new(&mut self.stream).poll_read(cx, &mut buffer) {
            Poll::Pending => {}
            Poll::Ready(Err(error)) => self.fail(&error),
            Poll::Ready(Ok(())) if buffer.filled().is_empty() => self.report_closed_by_peer(),
            Poll::Ready(Ok(())) => self.session.handle_input(buffer.filled()),
        }
        buffer.filled().len()
    }

    /// Writes as much output as the socket accepts. Returns whether there was some, and it all went.
    pub fn write(&mut self, cx: &mut Context, now: Instant) -> bool {
        let had_output = !self.session.output().is_empty();
        while !self.session.output().is_empty() {
            match Pin::new(&mut self.stream).poll_write(cx, self.session.output()) {
                Poll::Ready(Ok(count @ 1..)) => self.session.advance_output(count, now),
                // A failed socket also fails to read, but only after any NOTIFICATION that it holds.
                Poll::Ready(_) | Poll::Pending => return false,
            }
        }
        had_output
    }

    fn fail(&mut self, error: &io::Error) {
        match error.kind() {
            io::ErrorKind::ConnectionReset => self.report_closed_by_peer(),
            _ => self.session.disconnect(format!("the connection failed: {error}")),
        }
    }

    fn report_closed_by_peer(&mut self) {
        self.session.disconnect(match self.session.negotiated() {
            Some(_) => "the peer closed the connection",
            None => {
                "the peer closed the connection before its OPEN; it may not have this address as a neighbor"
            }
        });
    }

    /// Sends the remaining output, such as a NOTIFICATION, and shuts the connection down.
    pub async fn finish(mut self) {
        let shutdown = async {
            self.stream.write_all(self.session.output()).await?;
            self.stream.shutdown().await?;
            // Closing with unread input would reset the connection, and the peer might lose the
            // last messages.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER_TIMEOUT, shutdown).await;
    }
}
