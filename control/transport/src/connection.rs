//! A session joined to its socket and its timer.

use std::io::{self, Cursor};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;
use treesid_pcep::session::{Config, Event, Session};

use crate::{Fingerprint, Tls};

/// The messages of one read are handled as a batch. Decoded, those of a longer read outgrow a core's cache.
const READ_BUFFER_LEN: usize = 1 << 15;
/// A closed session has this long to deliver its last messages.
const LINGER_TIMEOUT: Duration = Duration::from_secs(1);

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

type HandshakeResult = io::Result<(Box<dyn Io>, Fingerprint)>;

/// A connection drives a PCEP session over a socket. It does nothing unless it is polled, and reads
/// only as fast as its owner takes events, so no queue can grow.
pub struct Connection {
    /// Send messages through this session. They are written at the next poll.
    pub session: Session,
    /// This is `None` while the TLS handshake owns the stream.
    stream: Option<Box<dyn Io>>,
    tls: Option<(Tls, String)>,
    handshake: Option<Pin<Box<dyn Future<Output = HandshakeResult> + Send>>>,
    peer_fingerprint: Option<Fingerprint>,
    timer: Pin<Box<Sleep>>,
    buffer: Box<[u8]>,
    /// The socket ends with a reset, as one from a fixed port does, and must not send a FIN first.
    ends_with_reset: bool,
}

impl Connection {
    /// Starts a session on a connected stream. `tls` holds the TLS settings and the name that the
    /// peer's certificate must have, and it overrides `config.tls`. With it, the Open and all later
    /// messages are encrypted.
    pub fn new(
        stream: TcpStream,
        mut config: Config,
        tls: Option<(Tls, String)>,
    ) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        config.tls = tls.is_some();
        Ok(Self {
            session: Session::new(config, Instant::now()),
            ends_with_reset: socket2::SockRef::from(&stream).linger()? == Some(Duration::ZERO),
            stream: Some(Box::new(stream)),
            tls,
            handshake: None,
            peer_fingerprint: None,
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
            buffer: vec![0; READ_BUFFER_LEN].into(),
        })
    }

    /// Returns the fingerprint of the peer's certificate, once the TLS handshake has succeeded.
    pub fn peer_fingerprint(&self) -> Option<Fingerprint> {
        self.peer_fingerprint
    }

    /// Reads, writes and runs the timers until there are events, which come from at most one read.
    /// It handles [`Event::StartTls`] itself.
    ///
    /// An error means that the socket or the TLS handshake failed, or that the peer closed the
    /// connection.
    pub fn poll_events(&mut self, cx: &mut Context) -> Poll<io::Result<Vec<Event>>> {
        loop {
            self.advance_handshake(cx)?;
            let events = self.take_events();
            if !events.is_empty() {
                return Poll::Ready(Ok(events));
            }
            // A handshake that `take_events` has just begun must be polled to register its waker.
            self.advance_handshake(cx)?;
            if !(self.write(cx)? || self.read(cx)? || self.is_due(cx)) {
                return Poll::Pending;
            }
        }
    }

    /// Writes as much output as the socket accepts, and wakes `cx` when it can accept the rest.
    /// Returns whether anything was written.
    pub fn write(&mut self, cx: &mut Context) -> io::Result<bool> {
        let Some(stream) = &mut self.stream else { return Ok(false) };
        let mut has_written = false;
        while !self.session.output().is_empty() {
            match Pin::new(&mut *stream).poll_write(cx, self.session.output())? {
                Poll::Ready(0) => return Err(io::ErrorKind::WriteZero.into()),
                Poll::Ready(count) => self.session.advance_output(count),
                Poll::Pending => break,
            }
            has_written = true;
        }
        // TLS buffers what it could not send, so it needs a flush.
        let _: Poll<()> = Pin::new(stream).poll_flush(cx)?;
        Ok(has_written)
    }

    fn read(&mut self, cx: &mut Context) -> io::Result<bool> {
        let Some(stream) = self.stream.as_mut().filter(|_| self.session.wants_input()) else {
            return Ok(false);
        };
        let mut buffer = ReadBuf::new(&mut self.buffer);
        match Pin::new(stream).poll_read(cx, &mut buffer) {
            Poll::Pending => return Ok(false),
            Poll::Ready(Err(error)) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(error);
            }
            Poll::Ready(_) if buffer.filled().is_empty() => {
                return Err(io::Error::other("the peer closed the connection"));
            }
            Poll::Ready(_) => self.session.handle_input(buffer.filled()),
        }
        Ok(true)
    }

    fn is_due(&mut self, cx: &mut Context) -> bool {
        self.session.deadline().is_some_and(|deadline| {
            self.timer.as_mut().reset(deadline.into());
            self.timer.as_mut().poll(cx).is_ready()
        })
    }

    fn take_events(&mut self) -> Vec<Event> {
        let (now, mut events) = (Instant::now(), Vec::new());
        while let Some(event) = self.session.poll_event(now) {
            match event {
                Event::StartTls { early } => self.begin_handshake(early),
                event => events.push(event),
            }
        }
        events
    }

    fn begin_handshake(&mut self, early: Vec<u8>) {
        let (Some(mut stream), Some((tls, name))) = (self.stream.take(), self.tls.take()) else {
            return;
        };
        let start_tls = self.session.output().to_vec();
        self.session.advance_output(start_tls.len());
        self.handshake = Some(Box::pin(async move {
            stream.write_all(&start_tls).await?;
            let (reader, writer) = tokio::io::split(stream);
            let secured = tls
                .handshake(tokio::io::join(Cursor::new(early).chain(reader), writer), name)
                .await;
            let (stream, fingerprint) = secured
                .map_err(|error| io::Error::other(format!("the TLS handshake failed: {error}")))?;
            Ok((Box::new(stream) as Box<dyn Io>, fingerprint))
        }));
    }

    fn advance_handshake(&mut self, cx: &mut Context) -> io::Result<()> {
        if let Some(Poll::Ready(secured)) =
            self.handshake.as_mut().map(|handshake| handshake.as_mut().poll(cx))
        {
            self.handshake = None;
            let (stream, fingerprint) = secured?;
            (self.stream, self.peer_fingerprint) = (Some(stream), Some(fingerprint));
            self.session.tls_established(Instant::now());
        }
        Ok(())
    }

    /// Sends the remaining output, such as a Close, and shuts the connection down. It gives up
    /// after one second.
    pub async fn finish(self) {
        let Some(mut stream) = self.stream else { return };
        let shutdown = async {
            stream.write_all(self.session.output()).await?;
            if self.ends_with_reset {
                stream.flush().await?
            } else {
                stream.shutdown().await?
            }
            // Closing with unread input would reset the connection, and the peer might lose the
            // last messages.
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER_TIMEOUT, shutdown).await;
    }
}
